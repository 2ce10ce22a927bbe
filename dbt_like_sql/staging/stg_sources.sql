-- Grain: one row of a sources file.
select
    * replace (coalesce(standby, 'none') as standby),
    case
        when standby like '%repairable' and failure_rate_per_hour is not null and not coalesce(repair_hours > 0, false)
            then 'no_repair_time'
        when row_number() over copies = 1 then null
        when {{ copies_differ('sources', 'COLUMN', 'first(COLUMN) over copies') }} then 'conflict'
        else 'duplicate'
    end as aside,
    first(row_name(file, sheet, row)) over copies as aside_value
from {{ ref('raw_sources') }}
window copies as (partition by source_id order by row_key)
