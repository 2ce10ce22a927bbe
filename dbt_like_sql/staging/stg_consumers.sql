-- Grain: one row of a consumers file.
with repeated as (
    select
        row_key,
        case
            when row_number() over copies = 1 then null
            when {{ copies_differ('consumers', 'COLUMN', 'first(COLUMN) over copies') }} then 'conflict'
            else 'duplicate'
        end as aside,
        first(row_name(file, sheet, row)) over copies as original
    from {{ ref('raw_consumers') }}
    where consumer_id in (select consumer_id from {{ ref('raw_consumers') }} group by consumer_id having count(*) > 1)
    window copies as (partition by consumer_id order by filled(node) + filled(load_gcal_h) desc, row_key)
)

select
    c.*,
    if(c.min_indoor_c >= run.indoor_c, 'limit_above_indoor', r.aside) as aside,
    coalesce(r.original, row_name(c.file, c.sheet, c.row)) as aside_value
from {{ ref('raw_consumers') }} as c
cross join {{ ref('run') }} as run
left join repeated as r on c.row_key = r.row_key
