-- Grain: one failure in service, as the failure models take it. `pipe` is -1 if it is assigned to no listed pipe.
-- Failures outside the period of the records are kept, since the backtest infers that period anew for each past date.
with shapes as (
    select distinct id_shape(p.segment_id)
    from {{ ref('inventory') }} as p, (from {{ ref('incidents') }} where aside = 'unknown_segment' limit 1) as any_unknown
),

failures as (
    select
        *, (select count(*) from {{ ref('incidents') }} where aside = 'before_laid') as n_replaced,
        -- An unknown id with the same pattern as the inventory's ids is a pipe that no longer exists. Any other is
        -- taken for an address, and treated as no id.
        coalesce(aside = 'before_laid' or aside = 'unknown_segment' and id_shape(segment_id) in (from shapes), false) as is_unlisted
    from {{ ref('incidents') }}
    where is_distinct and kind = 'failure'
),

repaired as (
    select incident_key, min(hours) as hours
    from {{ ref('repairs') }}
    where aside is null and hours > 0
    group by incident_key
)

select
    f.detected_year as year,
    -- Three or more failures dated before their pipe was laid show that rows are overwritten on replacement. Then a
    -- failure in the laying year, where only that year is known, is taken to be the one that ended the old pipe.
    f.n_replaced >= 3 and coalesce(f.installed_year = year(f.detected_at) + 0.5, false) or coalesce(f.aside = 'before_laid', false)
        as is_replaced,
    f.is_unlisted,
    is_replaced or is_unlisted or coalesce(f.aside = 'after_retired', false) as is_gone,
    if(is_replaced, -1, coalesce(f.inventory_index, -1)) as pipe,
    f.diameter_m, f.network, f.system, r.hours
from failures as f
left join repaired as r on f.row_key = r.incident_key
order by year, pipe, f.diameter_m, r.hours
