-- Grain: one row of a yearly file.
with distinct_rows as (
    select
        y.* replace (year(y.year) as year),
        case
            when year(y.year) >= year(run.as_of) then 'year_not_over'
            when row_number() over copies > 1 then if(
                y.failures = first(y.failures) over copies and not differ_in_size(y.length_km, first(y.length_km) over copies),
                'duplicate', 'conflict'
            )
        end as fault,
        first(row_name(y.file, y.sheet, y.row)) over copies as original
    from {{ ref('raw_yearly') }} as y
    cross join {{ ref('run') }} as run
    window copies as (partition by y.system, year(y.year) order by y.row_key)
),

years as (
    select year, sum(failures) filter (system is null) as whole, sum(failures) filter (system is not null) as parts
    from distinct_rows
    where fault is null
    group by year
)

select
    y.* exclude (fault, original),
    case
        when y.fault is not null then y.fault
        -- A row for the whole utility beside rows for its systems would count their failures twice.
        when y.system is null and years.whole = years.parts then 'total'
        when y.system is not null and years.whole <> years.parts then 'part_of_total'
        -- False-alarm rate: over fifteen years, fewer than one in 30,000 utilities with no copied year falls below
        -- this.
        when repeats.chance < 2e-6 then 'copied_year'
    end as aside,
    if(aside = 'copied_year', repeats.original_year::varchar, y.original) as aside_value
from distinct_rows as y
left join years on y.year = years.year
left join {{ ref('stg_yearly_repeats') }} as repeats on y.row_key = repeats.row_key
