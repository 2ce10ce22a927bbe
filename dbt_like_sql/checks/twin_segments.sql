-- Grain: at most one row, if so many pipes come in equal pairs that they must be supply and return, not standby.
with pipes as (
    from {{ ref('inventory') }} where retired is null and from_node is not null and to_node is not null
),

alike as (
    select count(*) as n, min(row_key) as row_key
    from pipes
    group by least(from_node, to_node), greatest(from_node, to_node), round(length_km, 3)
    having n > 1
),

all_alike as (
    select sum(n)::bigint as n, min(row_key) as row_key from alike
)

select first.file, first.sheet, first.row, all_alike.n
from all_alike
inner join {{ ref('inventory') }} as first on all_alike.row_key = first.row_key
where all_alike.n >= 4 and all_alike.n > 0.3 * (select count(*) from pipes)
