-- Grain: one input row that is not used, or not used whole, with the key of the reason. `size` is a segment's km or a consumer's Gcal/h.
select kind, file, sheet, row, key, "column", value, size from {{ ref('raw_aside') }}
union all
select 'segments', file, sheet, row, aside, null, aside_value, if(is_length_assumed, null, length_km)
from {{ ref('stg_segments') }} where aside is not null
union all
select 'segments', file, sheet, row, 'bad_length', null, bad_length, null
from {{ ref('stg_segments') }} where aside is null and bad_length is not null and is_length_assumed
union all
select 'incidents', file, sheet, row, aside, null, aside_value, null from {{ ref('incidents') }} where aside is not null
union all
select 'recoveries', file, sheet, row, aside, null, aside_value, null from {{ ref('repairs') }} where aside is not null
union all
select 'yearly', file, sheet, row, aside, null, aside_value, null from {{ ref('stg_yearly') }} where aside is not null
union all
select 'paths', file, sheet, row, aside, null, aside_value, null from {{ ref('stg_paths') }} where aside is not null
union all
select 'consumers', file, sheet, row, aside, null, aside_value, coalesce(design_load_gcal_h, load_gcal_h)
from {{ ref('stg_consumers') }} where aside is not null
union all
select 'sources', file, sheet, row, aside, null, aside_value, null from {{ ref('stg_sources') }} where aside is not null
union all
select 'valves', file, sheet, row, aside, null, segment_id, null from {{ ref('stg_valves') }} where aside is not null
union all
select 'weather', file, sheet, row, aside, null, aside_value, null from {{ ref('stg_weather') }} where aside is not null
union all
select 'lifetimes', file, sheet, row, aside, null, aside_value, null from {{ ref('stg_lifetimes') }} where aside is not null
order by file, sheet, row, kind
