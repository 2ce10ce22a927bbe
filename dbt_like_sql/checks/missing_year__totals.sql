-- Grain: one year between the first and last of the yearly table that neither it nor the incident records cover.
with span as (
    select min(file) as file, min(year) as first_year, max(year) as last_year from {{ ref('stg_yearly') }} where aside is null
)

select file, year
from (select file, unnest(range(first_year, last_year)) as year from span)
where year not in (select year from {{ ref('stg_yearly') }})
    and year not in (select period from {{ ref('periods') }} where basis = 'year')
