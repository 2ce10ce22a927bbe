-- Grain: one pair of class columns that agree in more years than chance allows.
-- Copied years are left out of that chance, as they are not independent.
with cells as (
    select c.*, y.file, y.sheet, y.aside is null as is_independent
    from {{ ref('raw_yearly_classes') }} as c
    inner join {{ ref('stg_yearly') }} as y on c.row_key = y.row_key
    where coalesce(y.aside, 'copied_year') = 'copied_year'
)

select
    min(a.file) as file, min(a.sheet) as sheet, b.class as "column", a.class as other,
    count(*) filter (a.failures = b.failures) as n_equal, count(*) as n_years
from cells as a
inner join cells as b on a.row_key = b.row_key and a.position < b.position
group by a.class, b.class
having n_equal >= 0.7 * n_years
    and sum(-ln(1 + 4 * pi() * a.failures) / 2) filter (a.failures = b.failures and a.is_independent) < ln(1e-5)
