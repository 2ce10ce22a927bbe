-- Grain: one recorded failure, on a listed pipe or not. The period of the records is inferred from these.
-- Those dated only by year are spread evenly over it. Left at 1 July, they would make the rest of the year look empty.
select
    if(
        is_year_only,
        year(detected_at) + least(1, decimal_year(run.as_of) - year(detected_at))
        * (row_number() over same_year - 0.5) / count(*) over same_year,
        detected_year
    ) as detected_year
from {{ ref('stg_incidents') }}, {{ ref('run') }} as run
where aside is null and kind = 'failure'
window same_year as (partition by is_year_only, year(detected_at))
order by 1
