-- Grain: one series (basis, dimension, level) and one of its periods. `km_years` is null without an inventory.
-- The column `level` holds a category of the dimension, such as one diameter class.
with failures as (
    select
        periods.basis, periods.period, not i.is_unplaced as is_located, i.laying, b.band as age,
        if(is_located, i.network, null) as network, if(is_located, i.system, null) as system,
        if(is_located, diameter_class(i.diameter_m), null) as diameter, count(*) as n
    from {{ ref('incidents') }} as i
    inner join {{ ref('periods') }} as periods on i.detected_year >= periods.start_year and i.detected_year < periods.end_year
    left join {{ ref('age_bands') }} as b
        on i.detected_year - i.installed_year >= b.from_years and i.detected_year - i.installed_year < b.to_years
    where i.is_distinct and i.kind = 'failure'
    group by all
),

parts as (
    select basis, period, network, laying, system, diameter, age, 0 as failures, km_years from {{ ref('exposure_by_class') }}
    union all
    select basis, period, network, laying, system, diameter, age, n, null from failures
    union all
    select basis, period, null, null, null, null, null, 0, null from {{ ref('periods') }}
),

whole_periods as (
    select parts.*, 'all' as "all" from parts
    inner join {{ ref('periods') }} as periods on parts.basis = periods.basis and parts.period = periods.period
    where periods.is_whole
        and (periods.basis = 'year' or not exists (from {{ ref('incidents') }} where is_year_only))
),

-- Failures that name no pipe belong to no class, so each class's km-years are scaled by the share that do name one.
-- Without this, better record-keeping would look like a rising trend.
located as (
    select basis, period, sum(n * is_located::integer) / sum(n) as share from failures group by all
),

from_incidents as (
    select
        'incidents' as source, long.basis, long.dimension, long.level, long.period, sum(long.failures)::double as failures,
        sum(long.km_years)::double * if(long.dimension = 'all', 1, coalesce(any_value(located.share), 1)) as km_years
    from (unpivot whole_periods on "all", network, laying, system, diameter, age into name dimension value level) as long
    left join located on long.basis = located.basis and long.period = located.period
    where long.basis = 'year' or long.dimension = 'all'
    group by long.basis, long.dimension, long.level, long.period
),

yearly as (
    select * from {{ ref('stg_yearly') }} where aside is null
)

select * from from_incidents where km_years is null or km_years > 0
union all
select 'totals', 'year', 'all', 'all', year, failures, length_km from {{ ref('yearly_totals') }}
union all
select 'totals', 'year', 'system', system, year, failures, length_km from yearly where system is not null
union all
select 'totals', 'year', 'class', c.class, y.year, sum(c.failures), sum(y.length_km order by y.system)
from yearly as y
inner join {{ ref('raw_yearly_classes') }} as c on y.row_key = c.row_key
group by c.class, y.year
order by 1, 2, 3, 4, 5
