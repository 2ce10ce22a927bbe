-- Grain: one day of the heating season, at or below +8 °C, that both the weather and the incident records cover.
with failures as (
    select detected_at::date as date, count(*) as n
    from {{ ref('incidents') }}
    where is_distinct and kind = 'failure' and not is_year_only
    group by 1
    -- A log dated only by year or month puts its failures on one or two days of the month. It cannot be matched to
    -- daily weather, so it is left out.
    qualify count(distinct day(date)) over () > 2
)

select w.date, w.temperature_c, floor(decimal_year(w.date::timestamp) - run.season_start) as winter, coalesce(f.n, 0) as failures
from {{ ref('daily_weather') }} as w
cross join {{ ref('run') }} as run
inner join {{ ref('periods') }} as covered
    on covered.basis = 'year' and covered.period = year(w.date)
    and decimal_year(w.date::timestamp) >= covered.start_year and decimal_year(w.date::timestamp) < covered.end_year
left join failures as f on w.date = f.date
where w.temperature_c <= 8 and in_season(decimal_year(w.date::timestamp), run.season_start, run.season_length)
order by w.date
