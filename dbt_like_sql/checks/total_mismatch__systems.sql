-- Grain: one year whose rows for the systems do not add up to its row for the whole utility.
select whole.file, whole.sheet, whole.row, whole.year, sum(part.failures) as parts, whole.failures as total
from {{ ref('stg_yearly') }} as whole
inner join {{ ref('stg_yearly') }} as part on whole.year = part.year and part.aside = 'part_of_total'
where whole.aside is null
group by all
