-- Grain: at most one row, if so many pipes come in equal pairs that they must be supply and return, not standby.
with pipes as (
    select
        file, sheet, row, row_key,
        count(*) over (partition by least(from_node, to_node), greatest(from_node, to_node), round(length_km, 3)) as n_alike
    from {{ ref('inventory') }}
    where retired is null and from_node is not null and to_node is not null
)

select
    arg_min(file, row_key) as file, arg_min(sheet, row_key) as sheet, arg_min(row, row_key) as row, count(*) as n
from pipes
where n_alike > 1
having n >= 4 and n > 0.3 * (select count(*) from pipes)
