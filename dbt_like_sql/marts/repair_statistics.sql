-- Grain: one year and network class. Finished repairs only; one known between two times counts as their midpoint.
select
    year(started_at) as year, coalesce(network, 'unknown') as network, count(*) as n_repairs,
    avg(hours order by hours) as mean_hours, max(hours) as longest_hours,
    avg(ln(greatest(hours, 0.1)) order by hours) as mean_log_hours,
    count(*) filter (lower_hours - blur_hours > limit_hours) as n_over_limit
from {{ ref('repairs') }}
where aside is null and hours is not null
group by all
order by all
