-- Grain: one row of a recoveries file, with its final verdict in `aside`.
select
    r.* replace (
        case
            when r.aside is not null then r.aside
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
left join {{ ref('repair_limits') }} as limits on r.diameter_m >= limits.from_m and r.diameter_m < limits.to_m
