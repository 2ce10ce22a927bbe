-- Grain: one day.
select date::date as date, avg(temperature_c order by temperature_c) as temperature_c
from {{ ref('stg_weather') }}
where aside is null
group by 1
order by 1
