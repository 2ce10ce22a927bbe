-- Grain: all the open repairs, never confirmed as still down, that have lasted over twice the longest finished one.
select arg_max(file, lower_hours) as file, arg_max(sheet, lower_hours) as sheet, arg_max(row, lower_hours) as row,
    count(*) as n, round(max(lower_hours)) as hours
from {{ ref('repairs') }}
where aside is null and is_unseen
    and lower_hours > 2 * (select max(upper_hours) from {{ ref('repairs') }} where aside is null)
having n > 0
