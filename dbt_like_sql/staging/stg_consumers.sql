-- Grain: one row of a consumers file.
select
    c.*,
    case
        when c.min_indoor_c >= run.indoor_c then 'limit_above_indoor'
        when row_number() over copies = 1 then null
        when differ(c.node, first(c.node) over copies) or differ_in_size(c.load_gcal_h, first(c.load_gcal_h) over copies)
            or differ_in_size(c.design_load_gcal_h, first(c.design_load_gcal_h) over copies)
            or differ(c.category, first(c.category) over copies) then 'conflict'
        else 'duplicate'
    end as aside,
    first(c.file || ':' || c.row) over copies as aside_value
from {{ ref('raw_consumers') }} as c, {{ ref('run') }} as run
window copies as (partition by c.consumer_id order by filled(c.node) + filled(c.load_gcal_h) desc, c.row_key)
