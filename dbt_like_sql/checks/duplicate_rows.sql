-- Grain: one file that repeats rows already read.
select file, sheet, min(row) as row, count(*) as n from {{ ref('set_aside') }} where key = 'duplicate' group by file, sheet
