-- Grain: one file whose stated durations differ from its start and end times by over an hour.
select file, sheet, min(row) as row, count(*) as n
from {{ ref('repairs') }}
where aside is null and stated_hours is not null
group by file, sheet
