-- Grain: all the failures that share a pipe and a moment with another, under different ids.
with repeats as (
    select * from {{ ref('incidents') }}
    where aside is null and segment_id is not null and not is_year_only
    qualify row_number() over (partition by segment_id, detected_at order by row_key) > 1
)

select arg_min(file, row_key) as file, arg_min(sheet, row_key) as sheet, arg_min(row, row_key) as row, count(*) as n
from repeats
having n > 0
