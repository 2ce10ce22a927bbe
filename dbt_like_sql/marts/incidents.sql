-- Grain: one row of an incidents file, joined to the pipe that was in service under that id on that day.
-- An incident on a pipe that is gone is charged to nobody, because that pipe's exposure is gone too.
with ids as (
    select segment_id, min(installed) as first_installed from {{ ref('inventory') }} group by segment_id
)

select
    i.* exclude (aside, aside_value),
    p.inventory_index, p.diameter_m, p.laying, p.network, p.system, p.installed_year,
    i.aside is null as is_distinct,
    covered.start_year is not null as is_covered,
    case
        when i.aside is not null then i.aside
        when i.kind <> 'failure' then i.kind
        when i.segment_id is not null and p.inventory_index is null and exists (from ids) then case
            when ids.segment_id is null then 'unknown_segment'
            when i.detected_at < ids.first_installed then 'before_laid'
            else 'after_retired'
        end
        when not is_covered then 'outside_records'
    end as aside,
    if(i.aside is null, i.segment_id, i.aside_value) as aside_value
from {{ ref('stg_incidents') }} as i
left join ids on i.segment_id = ids.segment_id
left join {{ ref('inventory') }} as p
    on i.segment_id = p.segment_id
    and i.detected_at >= coalesce(p.installed, '-infinity') and i.detected_at < coalesce(p.retired, 'infinity')
left join {{ ref('periods') }} as covered
    on covered.basis = 'year' and covered.period = year(i.detected_at)
    and i.detected_year >= covered.start_year and i.detected_year < covered.end_year
