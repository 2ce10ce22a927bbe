-- Grain: one row of a recoveries file, as the span of hours in which the repair ended. No upper end means still open.
with at_midnight as (
    select *, started_at = started_at::date as starts_at_midnight, restored_at = restored_at::date as ends_at_midnight
    from {{ ref('recovery_incidents') }}
),

-- In a log where midnight is common, it means that only the date is known. Times recorded to the hour fall on midnight
-- about once in 24.
clocks as (
    select
        *,
        coalesce(starts_at_midnight and avg(starts_at_midnight::integer) over log > 0.2
            and coalesce(avg(ends_at_midnight::integer) over log > 0.2 or avg(starts_at_midnight::integer) over log = 1
                and count(*) over log >= 30 and count(distinct restored_at::time) over log > 24, false), false) as start_is_a_day,
        coalesce(ends_at_midnight and avg(ends_at_midnight::integer) over log > 0.5, false) as end_is_a_day
    from at_midnight
    window log as (partition by file, sheet)
),

timed as (
    select
        c.*,
        hours_between(c.started_at, run.as_of) as known_hours,
        hours_between(c.started_at, c.restored_at) as clock_hours,
        hours_between(c.started_at, c.last_seen_down_at) as seen_hours,
        c.duration_hours is not null and (clock_hours is null or c.start_is_a_day or c.end_is_a_day) as by_duration,
        if(by_duration, c.duration_hours, coalesce(seen_hours, clock_hours)) as least_hours,
        case
            when not by_duration then clock_hours + 24 * c.end_is_a_day::integer
            when c.longest_hours is null then c.duration_hours + 24 * c.in_whole_days::integer
            when isfinite(c.longest_hours) then c.longest_hours
        end as most_hours,
        most_hours is null or coalesce(most_hours > known_hours, false) as is_open
    from clocks as c, {{ ref('run') }} as run
)

select
    row_key, file, sheet, row, incident_id, segment_id, started_at, diameter_m, laying, network, aside_value,
    incident_key, interrupted,
    greatest(if(is_open, least(least_hours, known_hours), least_hours), 0) as lower_hours,
    if(is_open, null, most_hours) as upper_hours,
    24 * if(by_duration, in_whole_days, start_is_a_day)::integer as blur_hours,
    -- Open, and never confirmed as still down. An end after the as-of date was not known then, so it is no
    -- confirmation.
    is_open and seen_hours is null and not coalesce(isinf(longest_hours), false) as is_unseen,
    most_hours is null as has_no_end,
    if(clock_hours is not null and not by_duration and abs(clock_hours - duration_hours) > 1, duration_hours, null) as stated_hours,
    case
        when aside is not null then aside
        when known_hours <= 0 then 'after_as_of'
        when kind <> 'failure' then kind
        when not interrupted then 'no_outage'
        when started_at is null and duration_hours is null then 'no_start'
        when most_hours < 0 or (most_hours = 0 and end_is_a_day) or seen_hours < 0 or seen_hours > most_hours
            then 'ends_before_start'
        when most_hours > 8760 then 'over_a_year'
    end as aside
from timed
