-- Grain: one year, network class and occasion: the table that a scheme's reliability chapter prints.
-- Incidents on pipes that no longer exist count here. A year with no incident records uses the yearly totals instead.
with from_incidents as (
    select
        year(i.detected_at) as year, coalesce(i.network, 'unknown') as network,
        case
            when i.kind = 'pressure_test' then 'pressure_test'
            when i.is_year_only then 'all'
            when in_season(i.detected_year, run.season_start, run.season_length) then 'season'
            else 'off_season'
        end as occasion,
        count(*) as failures
    from {{ ref('incidents') }} as i, {{ ref('run') }} as run
    where i.is_distinct and i.is_covered and i.kind in ('failure', 'pressure_test')
    group by all
),

covered as (
    select period as year, is_whole from {{ ref('periods') }} where basis = 'year'
),

lengths as (
    select period as year, coalesce(network, 'unknown') as network, sum(km_years)::double as km_years
    from {{ ref('exposure_by_class') }}
    where basis = 'year'
    group by all
),

cells as (
    select year, network, occasion, sum(failures) as failures
    from (
        from from_incidents
        union all by name
        select year, network, unnest(['season', 'off_season', 'pressure_test']) as occasion, 0 as failures from lengths
    )
    group by all
)

select cells.year, cells.network, cells.occasion, cells.failures, lengths.km_years, false as is_copied, covered.is_whole
from cells
inner join covered on cells.year = covered.year
left join lengths on cells.year = lengths.year and cells.network = lengths.network
union all
-- The row for all networks. It is the only one whose rate includes the failures that name no pipe.
select year, 'all', occasion, sum(failures), (select sum(km_years order by network) from lengths where lengths.year = cells.year),
    false, any_value(is_whole)
from cells
inner join covered using (year)
group by year, cells.year, occasion
union all
select y.year, 'all', 'all', sum(y.failures), sum(y.length_km order by y.system), bool_or(y.aside is not null), true
from {{ ref('stg_yearly') }} as y
where coalesce(y.aside, 'copied_year') = 'copied_year' and y.year not in (select year from covered)
group by y.year
union all
-- Pipes T3 and T4 carry hot water, whichever network they run in.
select
    y.year, if(regexp_matches(c.class, '_t[34]$'), 'hot_water', c.network), if(c.in_tests, 'pressure_test', 'all'),
    sum(c.failures), null, bool_or(y.aside is not null), true
from {{ ref('stg_yearly') }} as y
inner join {{ ref('raw_yearly_classes') }} as c on y.row_key = c.row_key
where coalesce(y.aside, 'copied_year') = 'copied_year' and y.year not in (select year from covered) and c.network is not null
group by 1, 2, 3
order by 1, 2, 3
