-- Grain: one year that repeats the one before: suspicious, but possible by chance, so it is kept.
select y.file, y.sheet, y.row, y.year, r.original_year
from {{ ref('stg_yearly') }} as y
inner join {{ ref('stg_yearly_repeats') }} as r on y.row_key = r.row_key
where y.aside is null and r.is_adjacent and r.chance < 0.002
