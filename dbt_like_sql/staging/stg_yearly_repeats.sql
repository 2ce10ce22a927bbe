-- Grain: one row of a yearly file that repeats an earlier year in every cell, with the chance of such a coincidence.
with cells as (
    select
        y.row_key, y.system, year(y.year) as year, y.failures, y.length_km,
        list(c.failures order by c.position) as classes,
        -- Two Poisson counts of mean n agree with a chance of about 1/sqrt(1 + 4πn).
        least(exp(sum(-ln(1 + 4 * pi() * c.failures) / 2)), 1 / sqrt(1 + 4 * pi() * y.failures)) as chance
    from {{ ref('raw_yearly') }} as y
    left join {{ ref('raw_yearly_classes') }} as c on y.row_key = c.row_key
    where year(y.year) < (select year(as_of) from {{ ref('run') }})
    group by y.row_key, y.system, y.year, y.failures, y.length_km
    qualify row_number() over (partition by y.system, year(y.year) order by y.row_key) = 1
),

runs as (
    select *, min(year) over same as original_year, max(year) over same as last_year, count(*) over same - 1 as n_copies
    from cells
    window same as (partition by system, failures, length_km, classes)
),

-- If the length differs between all the other years, an exactly repeated length is a strong sign of copying too.
lengths as (
    select system, count(*) >= 4 and count(distinct length_km) = count(*) as always_changes
    from runs
    where year = original_year
    group by system
)

select
    r.row_key, r.original_year, r.last_year - r.original_year = r.n_copies as is_adjacent,
    pow(r.chance, r.n_copies) * pow(r.last_year - r.original_year - r.n_copies + 1, 2 * r.n_copies)
    * case when l.always_changes and r.failures >= 20 then 1e-5 else 1 end as chance
from runs as r
inner join lengths as l on r.system is not distinct from l.system
where r.year > r.original_year
