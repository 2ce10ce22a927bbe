-- Grain: one repair or lifetime that ends before it starts.
select file, sheet, row from {{ ref('set_aside') }} where key = 'ends_before_start'
