-- Grain: one row of a consumers file.
with repeated as (
    select
        row_key,
        case
            when row_number() over copies = 1 then null
            when differ(node, first(node) over copies) or differ_in_size(load_gcal_h, first(load_gcal_h) over copies)
                or differ_in_size(design_load_gcal_h, first(design_load_gcal_h) over copies)
                or differ(category, first(category) over copies) then 'conflict'
            else 'duplicate'
        end as aside,
        first(file || ':' || row) over copies as original
    from {{ ref('raw_consumers') }}
    where consumer_id in (select consumer_id from {{ ref('raw_consumers') }} group by consumer_id having count(*) > 1)
    window copies as (partition by consumer_id order by filled(node) + filled(load_gcal_h) desc, row_key)
)

select
    c.*,
    if(c.min_indoor_c >= run.indoor_c, 'limit_above_indoor', r.aside) as aside,
    coalesce(r.original, c.file || ':' || c.row) as aside_value
from {{ ref('raw_consumers') }} as c
cross join {{ ref('run') }} as run
left join repeated as r on c.row_key = r.row_key
