-- Grain: one listed pipe, in service or retired. Numbered by id, so that row order cannot change a result.
-- A relaid segment is two pipes: the old one, retired on that day, and the new one.
with used as (
    select
        row_key, segment_id, installed, retired,
        if(relaid < least(run.as_of, retired) and coalesce(relaid > installed, true), relaid, null) as relaid
    from {{ ref('stg_segments') }}, {{ ref('run') }} as run
    where aside is null
),

pipes as (
    select row_key, segment_id, coalesce(relaid, installed) as installed, retired from used
    union all
    select row_key, segment_id, installed, relaid from used where relaid is not null
),

numbered as (
    select row_key, installed, retired, row_number() over (order by segment_id, installed) - 1 as inventory_index
    from pipes
)

select
    s.* exclude (aside, aside_value, age_years, is_aged, twin_of) replace (p.installed as installed, p.retired as retired),
    p.inventory_index,
    decimal_year(p.installed) as installed_year,
    decimal_year(p.retired) as retired_year
from {{ ref('stg_segments') }} as s
inner join numbered as p on s.row_key = p.row_key
