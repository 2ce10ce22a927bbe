-- Grain: one row of a weather file. Readings at different hours of a day are all used.
select
    w.*,
    case
        when w.date >= run.as_of then 'after_as_of'
        when row_number() over copies = 1 then null
        when abs(w.temperature_c - first(w.temperature_c) over copies) > 0.05 then 'conflict'
        else 'duplicate'
    end as aside,
    first(row_name(w.file, w.sheet, w.row)) over copies as aside_value
from {{ ref('raw_weather') }} as w, {{ ref('run') }} as run
window copies as (partition by w.date order by w.row_key)
