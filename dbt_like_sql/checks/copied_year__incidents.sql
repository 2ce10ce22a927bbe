-- Grain: one year whose failures repeat an earlier year's, day for day and pipe for pipe.
with years as (
    select
        year(detected_at) as year, min(file) as file,
        list((month(detected_at), day(detected_at), segment_id) order by detected_at::date, segment_id) as days
    from {{ ref('incidents') }}
    where is_distinct and is_covered and kind = 'failure'
    group by 1
    having count(distinct detected_at::date) >= 5
)

select file, year, min(year) over (partition by days) as original_year
from years
qualify year > original_year
