-- Grain: all the path rows that match no segment of an inventory, and so count as further pipes.
select arg_min(file, row_key) as file, arg_min(sheet, row_key) as sheet, arg_min(row, row_key) as row, count(*) as n
from {{ ref('stg_paths') }}
where aside is null and inventory_index is null and exists (from {{ ref('inventory') }})
having n > 0
