-- Grain: all the failures set aside as `unknown_segment`, with the first as an example.
select
    arg_min(file, row_key) as file, arg_min(sheet, row_key) as sheet, arg_min(row, row_key) as row,
    arg_min(segment_id, row_key) as segment_id, count(*) as n
from {{ ref('incidents') }}
where aside = 'unknown_segment'
having n > 0
