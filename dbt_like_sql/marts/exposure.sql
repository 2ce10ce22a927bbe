-- Grain: the listed pipes of one kind and laying date, and one period of the records (a year or a heating season).
-- materialized: view
with alike as (
    select
        network, laying, system, diameter_class(diameter_m) as diameter, installed_year, retired_year,
        sum(length_km::decimal(18, 10))::double as length_km
    from {{ ref('inventory') }}
    group by all
)

select
    p.length_km, p.diameter, p.laying, p.network, p.system,
    periods.basis, periods.period,
    greatest(periods.start_year, p.installed_year) as from_year,
    least(periods.end_year, p.retired_year) as to_year,
    from_year - p.installed_year as age_from_years,
    to_year - p.installed_year as age_to_years,
    p.length_km * (to_year - from_year) as km_years
from alike as p, {{ ref('periods') }} as periods
where to_year > from_year
