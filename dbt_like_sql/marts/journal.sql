-- Grain: one failure in service, as the failure models take it. `pipe` is -1 if no listed pipe is charged with it.
-- Failures outside today's coverage stay, since an earlier cut of the backtest infers its own.
with failures as (
    select *, (select count(*) from {{ ref('incidents') }} where aside = 'before_laid') as n_replaced
    from {{ ref('incidents') }}
    where is_distinct and kind = 'failure'
),

shapes as (
    select distinct id_shape(p.segment_id) from {{ ref('inventory') }} as p, (from failures where aside = 'unknown_segment' limit 1) as any_unknown
),

repaired as (
    select incident_key, min(hours) as hours
    from {{ ref('repairs') }}
    where aside is null and hours > 0
    group by incident_key
)

select
    f.detected_year as year,
    -- Where rows are overwritten on replacement, a failure in a pipe's bare laying year is the one that ended the old pipe.
    f.n_replaced >= 3 and coalesce(f.installed_year = year(f.detected_at) + 0.5, false) or coalesce(f.aside = 'before_laid', false)
        as is_replaced,
    -- An unknown id that is built like the inventory's is a pipe that is gone; any other is an address, as good as none.
    is_replaced or coalesce(f.aside = 'after_retired', false)
        or coalesce(f.aside = 'unknown_segment', false) and id_shape(if(f.aside = 'unknown_segment', f.segment_id, null)) in (from shapes) as is_gone,
    if(is_replaced, -1, coalesce(f.inventory_index, -1)) as pipe,
    f.diameter_m, f.network, f.system, r.hours
from failures as f
left join repaired as r on f.row_key = r.incident_key
order by year, pipe, f.diameter_m, r.hours
