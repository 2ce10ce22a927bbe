-- Grain: one row that has the id of another row and different content.
select file, sheet, row, value as other from {{ ref('set_aside') }} where key = 'conflict'
