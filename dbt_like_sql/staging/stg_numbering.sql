-- Grain: one row for incidents and one for recoveries: whether their ids start again each year.
with uses as (
    select 'incidents' as kind, incident_id, year(detected_at) as year
    from {{ ref('raw_incidents') }}
    where detected_at < (select as_of from {{ ref('run') }})
    union all
    select 'recoveries', incident_id, coalesce(year(coalesce(started_at, restored_at)), file_year)
    from {{ ref('raw_recoveries') }}
    where incident_id is not null and not coalesce(started_at >= (select as_of from {{ ref('run') }}), false)
),

ids as (
    select kind, incident_id, count(distinct year) as n_years from uses group by all
),

-- Reuse of ids is counted for each year, so that one renumbered year among many is detected too.
years as (
    select uses.kind, count(*) filter (ids.n_years > 1) as n_reused, max(ids.n_years) as most_years, count(*) as n
    from uses
    inner join ids on uses.kind = ids.kind and uses.incident_id = ids.incident_id
    group by uses.kind, uses.year
),

kinds (kind) as (values ('incidents'), ('recoveries'))

select
    kinds.kind,
    count(*) filter (years.n_reused > years.n / 2) >= 2 and coalesce(max(years.n_reused) >= 2 or max(years.most_years) >= 3, false) as restarts
from kinds
left join years on kinds.kind = years.kind
group by kinds.kind
