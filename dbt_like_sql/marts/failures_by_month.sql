-- Grain: one calendar month. Only whole years are counted, since a part of a year would favour its own months.
with whole_years as (
    select period from {{ ref('periods') }} where basis = 'year' and is_whole
),

dated as (
    select detected_at, detected_year
    from {{ ref('incidents') }}
    where is_distinct and kind = 'failure' and not is_year_only and year(detected_at) in (from whole_years)
),

failures as (
    select month(detected_at) as month, in_season(detected_year, run.season_start, run.season_length) as is_in_season
    from dated, {{ ref('run') }} as run
    -- A log that writes only the year, as a full date, puts every failure on one day of the year, so it is left out.
    where (select count(distinct dayofyear(detected_at)) > 2 or count(*) < 10 from dated)
)

select months.month, count(f.month) as failures, count(*) filter (f.is_in_season) as in_season
from range(1, 13) as months (month)
left join failures as f on months.month = f.month
group by months.month
order by months.month
