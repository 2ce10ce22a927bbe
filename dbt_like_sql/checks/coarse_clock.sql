-- Grain: the repair log, if some of its times are known only to the day.
select count(*) as n from {{ ref('repairs') }} where aside is null and blur_hours > 0 having n > 0
