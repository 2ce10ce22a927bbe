-- Grain: one year with outages surely longer than category 2 consumers may be left cold; the row is the worst.
select
    arg_min(file, rank) as file, arg_min(sheet, rank) as sheet, arg_min(row, rank) as row, year(started_at) as year,
    count(*) as n, max(lower_hours) as hours
from (select *, (-lower_hours, row_key) as rank from {{ ref('repairs') }})
where aside is null and lower_hours - blur_hours > (select longest_outage_hours from {{ ref('run') }})
group by year(started_at)
