-- Grain: one calendar month. Over whole years only, since a part of a year would tilt the spectrum.
with whole_years as (
    select period from {{ ref('periods') }} where basis = 'year' and is_whole
),

failures as (
    select month(i.detected_at) as month, in_season(i.detected_year, run.season_start, run.season_length) as is_in_season
    from {{ ref('incidents') }} as i, {{ ref('run') }} as run
    where i.is_distinct and i.kind = 'failure' and not i.is_year_only and year(i.detected_at) in (from whole_years)
    -- A log that gives the year as a date puts every failure on one day, and says nothing of the season.
    qualify count(distinct dayofyear(i.detected_at)) over () > 2 or count(*) over () < 10
)

select months.month, count(f.month) as failures, count(*) filter (f.is_in_season) as in_season
from range(1, 13) as months (month)
left join failures as f on months.month = f.month
group by months.month
order by months.month
