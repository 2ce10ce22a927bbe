-- Grain: one year whose class columns do not add up to its total.
select y.file, y.sheet, y.row, y.year, y.failures::bigint as total, sum(c.failures)::bigint as parts, count(*) as n_columns
from {{ ref('stg_yearly') }} as y
inner join {{ ref('raw_yearly_classes') }} as c on y.row_key = c.row_key
where coalesce(y.aside, 'copied_year') = 'copied_year'
group by y.file, y.sheet, y.row, y.year, y.failures
having n_columns > 1 and parts <> total
