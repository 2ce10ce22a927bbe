-- Grain: one file and one reason for which rows of it were rejected. Reasons that have their own check are left out.
select file, sheet, min(row) as row, count(*) as n, key as reason, arg_min("column", row) as "column", arg_min(value, row) as value
from {{ ref('set_aside') }}
where key in (select key from {{ ref('rejecting_reasons') }})
    and key not in ('unknown_segment', 'before_laid', 'after_retired', 'conflict', 'ends_before_start', 'default_value', 'copied_year')
group by file, sheet, key
