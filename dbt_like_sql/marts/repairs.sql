-- Grain: one row of a recoveries file. `aside` is the final reason why it is not used, or null.
select
    r.* replace (
        case
            when r.aside is not null then r.aside
            when r.upper_hours = 0 and r.interrupted is null and zero.file is not null then 'no_outage'
            -- A repair with no end that has lasted no longer than the longest finished one may really be still open.
            when run.blank_end = 'no_outage' and r.is_unseen and r.has_no_end and r.interrupted is null
                and coalesce(r.lower_hours > max(r.upper_hours) filter (r.aside is null) over (), true) then 'no_outage'
            when r.lower_hours = r.upper_hours and r.upper_hours in (select hours from {{ ref('repair_defaults') }})
                then 'default_value'
            -- A record that nobody closed would otherwise count as a repair of months.
            when r.is_unseen and r.lower_hours > greatest(30 * 24, max(r.upper_hours) filter (r.aside is null) over ())
                then 'never_closed'
        end as aside
    ),
    (greatest(r.lower_hours - r.blur_hours / 2, 0) + r.upper_hours - r.blur_hours / 2) / 2 as hours,
    limits.limit_hours
from {{ ref('repair_spans') }} as r
cross join {{ ref('run') }} as run
left join {{ ref('zero_outages') }} as zero on r.file = zero.file and r.sheet = zero.sheet
left join {{ ref('repair_limits') }} as limits on r.diameter_m >= limits.from_m and r.diameter_m < limits.to_m
