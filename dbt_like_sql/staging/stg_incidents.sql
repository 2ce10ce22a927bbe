-- Grain: one row of an incidents file. Of the copies of an incident, the most complete is used.
with keyed as (
    select
        i.* replace (
            coalesce(i.kind, 'failure') as kind,
            -- A date given only as a year is placed at 1 July, or at 1 January if 1 July is not before the as-of date.
            if(i.is_year_only and i.detected_at >= run.as_of, date_trunc('year', i.detected_at), i.detected_at) as detected_at
        ),
        i.kind as given_kind,
        if(i.is_year_only, date_trunc('year', i.detected_at), i.detected_at) >= run.as_of as is_late,
        case when numbering.restarts then year(i.detected_at) end as id_year
    from {{ ref('raw_incidents') }} as i, {{ ref('run') }} as run, {{ ref('stg_numbering') }} as numbering
    where numbering.kind = 'incidents'
),

-- Only the few rows whose id comes twice need ranking.
repeated as (
    select
        row_key,
        case
            when row_number() over copies = 1 then null
            when differ(detected_at::date, (first(detected_at) over copies)::date)
                or {{ copies_differ('incidents', 'COLUMN', 'first(COLUMN) over copies') }}
                or differ(given_kind, first(kind) over copies) then 'conflict'
            else 'duplicate'
        end as aside,
        first(row_name(file, sheet, row)) over copies as original
    from keyed
    where incident_id in (select incident_id from keyed group by incident_id, id_year having count(*) > 1)
    window copies as (
        partition by incident_id, id_year, is_late order by filled(segment_id) + filled(given_kind) desc, row_key
    )
)

select
    k.* exclude (given_kind, is_late, id_year),
    decimal_year(k.detected_at) as detected_year,
    if(k.is_late, 'after_as_of', r.aside) as aside,
    coalesce(r.original, row_name(k.file, k.sheet, k.row)) as aside_value
from keyed as k
left join repeated as r on k.row_key = r.row_key
