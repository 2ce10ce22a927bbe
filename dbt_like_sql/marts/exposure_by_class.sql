-- Grain: one period and one combination of pipe classes and age band.
select
    e.basis, e.period, e.network, e.laying, e.system, e.diameter, b.band as age,
    -- Summed as decimals, whose total does not depend on the order that threads finish in.
    sum(if(
        b.band is null, e.km_years,
        e.length_km * (least(e.age_to_years, b.to_years) - greatest(e.age_from_years, b.from_years))
    )::decimal(18, 10)) as km_years
from {{ ref('exposure') }} as e
left join {{ ref('age_bands') }} as b on e.age_to_years > b.from_years and e.age_from_years < b.to_years
group by all
