-- Grain: one row of a recoveries file, joined to its incident and through it to its pipe.
select
    r.* replace (
        coalesce(r.started_at, if(i.is_year_only, null, i.detected_at)) as started_at,
        coalesce(r.diameter_m, i.diameter_m) as diameter_m,
        coalesce(r.laying, i.laying) as laying,
        coalesce(r.interrupted, i.interrupted) as interrupted
    ),
    i.row_key as incident_key, i.kind, i.network, i.segment_id
from {{ ref('stg_recoveries') }} as r
left join {{ ref('incidents') }} as i on r.incident_id = i.incident_id and (i.is_distinct or i.aside = 'after_as_of')
-- Where ids start again each year, the nearest incident in time is the one meant.
qualify row_number() over (
    partition by r.row_key
    order by
        (r.file, r.sheet, r.row) = (i.file, i.sheet, i.row) desc,
        abs(hours_between(i.detected_at, coalesce(r.started_at, r.restored_at))),
        abs(year(i.detected_at) - r.file_year),
        i.row_key
) = 1
