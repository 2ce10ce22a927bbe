-- Grain: one system whose failures are absent from years in which many were due, as if its journal were missing.
with km as (
    select system, period as year, sum(km_years)::double as km_years
    from {{ ref('exposure_by_class') }}
    where basis = 'year' and system is not null
    group by all
),

seen as (
    select system, min(year(detected_at)) as first_year, max(year(detected_at)) as last_year, count(*) as n
    from {{ ref('incidents') }}
    where aside is null and system is not null
    group by system
),

systems as (
    select
        km.system, coalesce(any_value(seen.n), 0) as n,
        sum(km.km_years) filter (km.year between seen.first_year and seen.last_year) as active_km_years,
        sum(km.km_years) - coalesce(active_km_years, 0) as silent_km_years,
        count(*) filter (not coalesce(km.year between seen.first_year and seen.last_year, false)) as n_years
    from km
    left join seen on km.system = seen.system
    group by km.system
)

-- By the system's own rate; by that of the others if it has no failure at all.
select system, n_years, round(silent_km_years * coalesce(n / active_km_years, sum(n) over () / sum(active_km_years) over ())) as due
from systems
qualify due > 12 and n_years > 0
