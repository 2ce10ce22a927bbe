-- Grain: one row of a recoveries file, joined to its incident and through it to its pipe.
with matches as (
    select
        r.row_key, i.row_key as incident_key,
        (r.file, r.sheet, r.row) = (i.file, i.sheet, i.row) as is_same_row,
        abs(hours_between(i.detected_at, coalesce(r.started_at, r.restored_at))) as hours_apart,
        abs(year(i.detected_at) - r.file_year) as years_apart
    from {{ ref('stg_recoveries') }} as r
    inner join {{ ref('incidents') }} as i on r.incident_id = i.incident_id and (i.is_distinct or i.aside = 'after_as_of')
),

-- Where ids start again each year, the nearest incident in time is the one meant. In a tuple, a null sorts last.
nearest as (
    select row_key, arg_min(incident_key, (not is_same_row, hours_apart, years_apart, incident_key)) as incident_key
    from matches
    group by row_key
)

select
    r.* replace (
        coalesce(r.started_at, if(i.is_year_only, null, i.detected_at)) as started_at,
        coalesce(r.diameter_m, i.diameter_m) as diameter_m,
        coalesce(r.laying, i.laying) as laying,
        coalesce(r.interrupted, i.interrupted) as interrupted
    ),
    nearest.incident_key, i.kind, i.network, i.segment_id
from {{ ref('stg_recoveries') }} as r
left join nearest on r.row_key = nearest.row_key
left join {{ ref('incidents') }} as i on nearest.incident_key = i.row_key
