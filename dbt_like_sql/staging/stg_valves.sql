-- Grain: one row of a valves file. `end` is 0 at the segment's `from_node` and 1 at its `to_node`.
select
    v.*, p.inventory_index,
    case when v."end" is null then 'unknown_valve' when p.inventory_index is null then 'idle_valve' end as aside
from {{ ref('raw_valves') }} as v
left join {{ ref('inventory') }} as p on v.segment_id = p.segment_id and p.retired is null
