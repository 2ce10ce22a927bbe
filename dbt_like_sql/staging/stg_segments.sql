-- Grain: one row of a segments file. `aside` is why it is not used, or null.
with known as (
    select
        s.* replace (case when s.retired < run.as_of then s.retired end as retired),
        case
            when s.retired <= s.installed then 'retired_before_laid'
            when s.installed >= run.as_of then 'after_as_of'
        end as fault,
        filled(s.installed) + filled(s.retired) + filled(s.diameter_m) + filled(s.material) + filled(s.from_node) as detail
    from {{ ref('raw_segments') }} as s, {{ ref('run') }} as run
),

-- An id may come back for the pipe that replaced it. Any other repeat is a copy of the fullest row.
copies as (
    select a.row_key, arg_min(b.row_key, (-b.detail, b.row_key)) as original_key
    from known as a
    inner join known as b on a.segment_id = b.segment_id and a.row_key <> b.row_key
    where a.fault is null and b.fault is null and (-b.detail, b.row_key) < (-a.detail, a.row_key)
        and not coalesce(a.retired <= b.installed, false) and not coalesce(b.retired <= a.installed, false)
    group by a.row_key
)

select
    k.* exclude (fault, detail),
    coalesce(k.fault, case
        when o.row_key is null then null
        when differ_in_size(k.length_km, o.length_km) or differ(k.installed, o.installed) or differ(k.retired, o.retired)
            or differ_in_size(k.diameter_m, o.diameter_m) or differ(k.material, o.material)
            or differ(k.from_node, o.from_node) or differ(k.to_node, o.to_node) then 'conflict'
        else 'duplicate'
    end) as aside,
    o.file || ':' || o.row as aside_value
from known as k
left join copies as c on k.row_key = c.row_key
left join known as o on c.original_key = o.row_key
