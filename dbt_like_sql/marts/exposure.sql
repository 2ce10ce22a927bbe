-- Grain: one listed pipe and one period of the records (a year or a heating season) in which it was in service.
-- materialized: view
select
    p.inventory_index, p.segment_id, p.length_km, p.diameter_m, p.laying, p.network, p.system,
    periods.basis, periods.period,
    greatest(periods.start_year, p.installed_year) as from_year,
    least(periods.end_year, p.retired_year) as to_year,
    from_year - p.installed_year as age_from_years,
    to_year - p.installed_year as age_to_years,
    p.length_km * (to_year - from_year) as km_years
from {{ ref('inventory') }} as p, {{ ref('periods') }} as periods
where to_year > from_year
