-- Grain: one input row that is not used, with the key of the reason.
select kind, file, sheet, row, key, "column", value from {{ ref('raw_aside') }}
union all
select 'segments', file, sheet, row, aside, null, aside_value from {{ ref('stg_segments') }} where aside is not null
union all
select 'incidents', file, sheet, row, aside, null, aside_value from {{ ref('incidents') }} where aside is not null
union all
select 'recoveries', file, sheet, row, aside, null, aside_value from {{ ref('repairs') }} where aside is not null
union all
select 'yearly', file, sheet, row, aside, null, aside_value from {{ ref('stg_yearly') }} where aside is not null
union all
select 'paths', file, sheet, row, aside, null, aside_value from {{ ref('stg_paths') }} where aside is not null
union all
select 'consumers', file, sheet, row, aside, null, aside_value from {{ ref('stg_consumers') }} where aside is not null
union all
select 'sources', file, sheet, row, aside, null, aside_value from {{ ref('stg_sources') }} where aside is not null
union all
select 'valves', file, sheet, row, aside, null, segment_id from {{ ref('stg_valves') }} where aside is not null
union all
select 'weather', file, sheet, row, aside, null, aside_value from {{ ref('stg_weather') }} where aside is not null
union all
select 'lifetimes', file, sheet, row, aside, null, aside_value from {{ ref('stg_lifetimes') }} where aside is not null
order by file, sheet, row, kind
