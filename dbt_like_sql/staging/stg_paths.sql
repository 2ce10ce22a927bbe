-- Grain: one row of a paths file, completed from the inventory where it names a listed segment.
with by_ends as (
    select from_node, to_node, any_value(segment_id) as segment_id, any_value(length_km) as length_km
    from {{ ref('inventory') }}
    where retired is null and from_node in (select from_node from {{ ref('raw_paths') }})
    group by from_node, to_node
    having count(*) = 1
),

-- A row with no id is the listed segment with the same two ends and length.
named as (
    select p.* replace (coalesce(p.segment_id, e.segment_id) as segment_id)
    from {{ ref('raw_paths') }} as p
    left join by_ends as e
        on p.from_node = e.from_node and p.to_node = e.to_node and abs(p.length_km / e.length_km - 1) <= 0.01
),

joined as (
    select
        p.* replace (
            if(s.is_length_assumed, coalesce(p.length_km, s.length_km), coalesce(s.length_km, p.length_km)) as length_km,
            coalesce(s.diameter_m, p.diameter_m) as diameter_m,
            coalesce(s.installed, p.installed) as installed
        ),
        s.inventory_index,
        abs(p.length_km / s.length_km - 1) > 0.01 or abs(p.diameter_m / s.diameter_m - 1) > 0.01
        or year(p.installed) <> year(s.installed) as contradicts_inventory
    from named as p
    left join {{ ref('inventory') }} as s on p.segment_id = s.segment_id and s.retired is null
)

select
    *,
    case
        when length_km is null then 'unknown_path_segment'
        when row_number() over copies = 1 then null
        when differ_in_size(length_km, first(length_km) over copies) or differ(segment_id, first(segment_id) over copies)
            or differ_in_size(diameter_m, first(diameter_m) over copies)
            or differ(installed, first(installed) over copies) then 'conflict'
        -- Within one file, two equal rows in one position may be a copy or two pipes.
        when (file, sheet) = first((file, sheet)) over copies and segment_id is null then 'conflict'
        else 'duplicate'
    end as aside,
    if(length_km is null, segment_id, first(row_name(file, sheet, row)) over copies) as aside_value
from joined
window copies as (partition by consumer_id, position order by row_key)
