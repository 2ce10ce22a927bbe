-- Grain: one row of a segments file whose id is in another row too. Only these few need comparing with each other.
-- `aside` is why the row is not used, or null. `twin_of` names the other pipe of a supply and return pair.
with repeated as (
    select * from {{ ref('raw_segments') }}
    where segment_id in (select segment_id from {{ ref('raw_segments') }} group by segment_id having count(*) > 1)
),

handovers as (
    -- A date given only as a year is placed at 1 July, so a pipe replaced in that year may seem to overlap its
    -- successor.
    select old.row_key as old_key, new.row_key as new_key, if(strftime(new.installed, '%m-%d') = '07-01', old.retired, new.installed) as day
    from repeated as old
    inner join repeated as new on old.segment_id = new.segment_id and year(old.retired) = year(new.installed)
    where old.retired > new.installed and coalesce(old.installed < new.installed, true)
),

dated as (
    select s.* replace (
        coalesce((select max(day) from handovers where new_key = s.row_key), s.installed) as installed,
        coalesce((select min(day) from handovers where old_key = s.row_key), s.retired) as retired
    )
    from repeated as s
),

-- `fault` is why the row cannot be used whatever its copies say. `detail` counts how complete it is.
known as (
    select
        s.* replace (case when s.retired < run.as_of then s.retired end as retired),
        s.retired as planned_retirement,
        segment_fault(s.twin_of, s.status, s.installed, s.retired, run.as_of) as fault,
        filled(s.installed) + filled(s.retired) + filled(s.diameter_m) + filled(s.material) + filled(s.from_node)
        - s.is_length_assumed::integer as detail
    from dated as s, {{ ref('run') }} as run
),

-- A replacement may reuse the id of a retired pipe. Any other repeated id is a copy of the most complete row.
copies as (
    select a.row_key, arg_min(b.row_key, (-b.detail, b.row_key)) as original_key
    from known as a
    inner join known as b on a.segment_id = b.segment_id and a.row_key <> b.row_key
    where a.fault is null and b.fault is null and (-b.detail, b.row_key) < (-a.detail, a.row_key)
        and not coalesce(a.retired <= b.installed, false) and not coalesce(b.retired <= a.installed, false)
    group by a.row_key
)

select
    k.row_key, k.installed, k.planned_retirement as retired,
    coalesce(k.fault, case
        when o.row_key is null then null
        when {{ copies_differ('segments', 'k.COLUMN', 'o.COLUMN') }} then 'conflict'
        else 'duplicate'
    end) as aside,
    row_name(o.file, o.sheet, o.row) as original
from known as k
left join copies as c on k.row_key = c.row_key
left join known as o on c.original_key = o.row_key
