-- Grain: one recorded failure, on a listed pipe or not. The period of the records is inferred from these.
select detected_at, detected_year
from {{ ref('stg_incidents') }}
where aside is null and kind = 'failure'
order by detected_at
