-- Grain: one listed pipe, in service or retired. Numbered by id, so that row order cannot change a result.
select
    * exclude (aside, aside_value),
    row_number() over (order by segment_id, installed) - 1 as inventory_index,
    decimal_year(installed) as installed_year,
    decimal_year(retired) as retired_year
from {{ ref('stg_segments') }}
where aside is null
