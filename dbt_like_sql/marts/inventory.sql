-- Grain: one listed pipe, in service or retired. Numbered by id, so that row order cannot change a result.
with numbered as (
    select row_key, row_number() over (order by segment_id, installed) - 1 as inventory_index
    from {{ ref('stg_segments') }}
    where aside is null
)

select
    s.* exclude (aside, aside_value, age_years, is_aged, twin_of),
    numbered.inventory_index,
    decimal_year(s.installed) as installed_year,
    decimal_year(s.retired) as retired_year
from {{ ref('stg_segments') }} as s
inner join numbered on s.row_key = numbered.row_key
