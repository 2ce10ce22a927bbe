-- Grain: one row of a lifetimes file. Files in different known units are brought to hours.
with units as (
    select count(distinct unit_hours) > 1 as are_mixed from {{ ref('raw_lifetimes') }}
),

scaled as (
    select l.*, if(units.are_mixed, l.unit_hours, 1) as factor from {{ ref('raw_lifetimes') }} as l, units
)

select
    * exclude (factor) replace (
        duration * factor as duration,
        duration_upper * factor as duration_upper,
        coalesce(entry, 0) * factor as entry,
        coalesce(count, 1) as count,
        coalesce(failed, '1') <> '0' as failed,
        unit_hours / factor as unit_hours
    ),
    case
        when factor is null then 'no_unit'
        when duration_upper < duration then 'ends_before_start'
        when entry > greatest(duration, duration_upper)
            or (entry > 0 and entry = greatest(duration, duration_upper) and coalesce(failed, '1') <> '0') then 'entry_after_end'
    end as aside,
    null::varchar as aside_value
from scaled
