-- Grain: one year of the yearly tables, over all systems, without copied years.
select year, sum(failures) as failures, sum(length_km order by system) as length_km, min(file) as file, min(row) as row
from {{ ref('stg_yearly') }}
where aside is null
group by year
order by year
