-- Grain: one consumer whose path has lost a row.
select file, sheet, row, consumer_id from {{ ref('broken_paths') }}
