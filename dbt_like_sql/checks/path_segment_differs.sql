-- Grain: one path row that describes an unlisted segment differently from another row with the same id.
select file, sheet, row, segment_id
from {{ ref('stg_paths') }}
where aside is null and inventory_index is null and segment_id is not null
qualify dense_rank() over (partition by segment_id order by round(length_km, 9), round(diameter_m, 9), installed) > 1
