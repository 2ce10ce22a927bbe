-- Grain: one row of a recoveries file. Of the copies of a repair, the most complete is used.
with keyed as (
    select
        r.* exclude (finished_at) replace (coalesce(r.restored_at, r.finished_at) as restored_at),
        case when numbering.restarts then coalesce(year(coalesce(r.started_at, r.restored_at)), r.file_year) end as id_year
    from {{ ref('raw_recoveries') }} as r, {{ ref('stg_numbering') }} as numbering
    where numbering.kind = 'recoveries'
),

-- The rows that may have a copy. Without an id only the times tell copies apart, so two different ends are two repairs.
suspects as (
    select
        *,
        case when incident_id is null then started_at end as anonymous_start,
        case when incident_id is null then restored_at end as anonymous_end
    from keyed
    where incident_id is null
        or incident_id in (select incident_id from keyed group by incident_id, id_year having count(*) > 1)
),

ranked as (
    select
        *,
        -- Within one file, rows without an id are never copies, and an id with two starts is two outages.
        case
            when incident_id is null then row_number() over (
                partition by file, sheet, incident_id, anonymous_start, anonymous_end order by row_key
            )
            else dense_rank() over (partition by file, sheet, incident_id, id_year order by started_at)
        end as copy_key,
        -- An earlier export may show as open a repair that a later one has closed.
        incident_id is null and restored_at is null
        and count(restored_at) over (partition by incident_id, anonymous_start)
        > count(restored_at) over (partition by incident_id, anonymous_start, file, sheet) as is_closed_elsewhere
    from suspects
),

judged as (
    select
        row_key,
        case
            when is_closed_elsewhere then 'duplicate'
            when row_number() over copies = 1 then null
            when differ(started_at, first(started_at) over copies) or differ(restored_at, first(restored_at) over copies)
                or differ_in_size(duration_hours, first(duration_hours) over copies) then 'conflict'
            else 'duplicate'
        end as aside,
        first(row_name(file, sheet, row)) over copies as original
    from ranked
    window copies as (
        partition by incident_id, id_year, anonymous_start, anonymous_end, copy_key
        order by filled(restored_at) + filled(duration_hours) desc, last_seen_down_at desc nulls last, row_key
    )
)

select k.* exclude (id_year), j.aside, coalesce(j.original, row_name(k.file, k.sheet, k.row)) as aside_value
from keyed as k
left join judged as j on k.row_key = j.row_key
