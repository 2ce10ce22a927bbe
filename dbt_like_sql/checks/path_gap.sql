-- Grain: one place where a path numbered 1, 2, 3 skips a position.
select file, sheet, row, consumer_id from {{ ref('path_gaps') }}
