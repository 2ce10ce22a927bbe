-- Grain: one year with repairs that surely took longer than SP 124 allows for their diameter; the row is the worst.
select
    arg_min(file, rank) as file, arg_min(sheet, rank) as sheet, arg_min(row, rank) as row, year(started_at) as year,
    count(*) as n, arg_min(lower_hours, rank) as hours, arg_min(limit_hours, rank) as limit_hours
from (select *, (limit_hours - lower_hours, row_key) as rank from {{ ref('repairs') }})
where aside is null and lower_hours - blur_hours > limit_hours
group by year(started_at)
