-- Grain: one repair log in which a duration of zero means that nobody was cut off.
-- Coarse rounding also turns short repairs into zeros, but then the next value up is at least about as common.
with timed as (
    select file, sheet, upper_hours, min(upper_hours) filter (upper_hours > 0) over (partition by file, sheet) as shortest
    from {{ ref('repair_spans') }}
    where aside is null and lower_hours = upper_hours and blur_hours = 0
),

-- Judged over all logs together, since one year's file may hold only a few rows.
counts as (
    select count(*) filter (upper_hours = 0) as n_zero, count(*) filter (upper_hours = (select min(shortest) from timed)) as n_next
    from timed
)

select distinct file, sheet from timed, counts where n_zero > 2 * n_next + 2
