-- Grain: one duration that a log repeats so often that it must be a form's default, not a measurement.
with by_log as (
    select file, sheet, upper_hours, count(*) as n, min(row) as row
    from {{ ref('repair_spans') }}
    where aside is null and lower_hours = upper_hours and blur_hours = 0
        and not (upper_hours = 0 and exists (from {{ ref('zero_outages') }}))
    group by all
),

pooled as (
    select upper_hours, sum(n) as n, arg_min(file, (file, row)) as file, arg_min(row, (file, row)) as row
    from by_log
    group by upper_hours
)

-- It must be over four times as common as the next value: real durations that are merely rounded have other values
-- nearly as common as the commonest.
select upper_hours as hours, n, sum(n) over () as n_all, file, row
from pooled
qualify row_number() over (order by n desc) = 1 and n >= 10 and n > 0.25 * n_all
    and n > 4 * coalesce(lead(n) over (order by n desc), 0)
