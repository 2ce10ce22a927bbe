-- Grain: one row of an incidents file, joined to the pipe that was in service under that id on that day.
-- A failure that cannot be assigned to a listed pipe is `is_unplaced`. It still counts toward the overall failure rate.
-- Its diameter, network and system come from the incident's row, or from the pipe that had its id at another time.
with named as (
    from {{ ref('inventory') }} where segment_id in (select segment_id from {{ ref('stg_incidents') }})
),

ids as (
    select
        segment_id, min(installed) as first_installed, arg_max(diameter_m, inventory_index) as diameter_m,
        arg_max(network, inventory_index) as network, arg_max(system, inventory_index) as system
    from named
    group by segment_id
)

select
    i.* exclude (aside, aside_value, diameter_m, network, system),
    p.inventory_index, p.laying, p.installed_year,
    coalesce(p.diameter_m, i.diameter_m, ids.diameter_m) as diameter_m,
    if(p.inventory_index is null, coalesce(ids.network, i.network), p.network) as network,
    if(p.inventory_index is null, coalesce(ids.system, i.system), p.system) as system,
    i.aside is null and i.kind = 'failure' and p.inventory_index is null as is_unplaced,
    i.aside is null as is_distinct,
    covered.start_year is not null as is_covered,
    case
        when i.aside is not null then i.aside
        when i.kind <> 'failure' then i.kind
        when i.segment_id is not null and p.inventory_index is null and exists (from {{ ref('inventory') }}) then case
            when ids.segment_id is null then 'unknown_segment'
            when i.detected_at < ids.first_installed then 'before_laid'
            else 'after_retired'
        end
        when not is_covered then 'outside_records'
    end as aside,
    if(i.aside is null, i.segment_id, i.aside_value) as aside_value
from {{ ref('stg_incidents') }} as i
left join ids on i.segment_id = ids.segment_id
left join named as p
    on i.segment_id = p.segment_id
    and i.detected_at >= coalesce(p.installed, '-infinity') and i.detected_at < coalesce(p.retired, 'infinity')
left join {{ ref('periods') }} as covered
    on covered.basis = 'year' and covered.period = year(i.detected_at)
    and i.detected_year >= covered.start_year and i.detected_year < covered.end_year
