-- Grain: one path row whose length, diameter or year differs from the inventory's for the same segment.
select file, sheet, row, segment_id from {{ ref('stg_paths') }} where aside is null and contradicts_inventory
