-- Grain: one year of a yearly table that repeats an earlier one in every cell.
select file, sheet, row, year, aside_value as original_year
from {{ ref('stg_yearly') }}
where aside = 'copied_year'
