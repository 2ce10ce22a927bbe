-- Grain: one row of a yearly file.
select
    y.* replace (year(y.year) as year),
    case
        when year(y.year) >= year(run.as_of) then 'year_not_over'
        when row_number() over copies > 1 then if(
            y.failures = first(y.failures) over copies and not differ_in_size(y.length_km, first(y.length_km) over copies),
            'duplicate', 'conflict'
        )
        -- A row for the whole utility beside rows for its systems would count their failures twice.
        when y.system is null and count(y.system) over (partition by year(y.year)) > 0 then 'total'
        -- Over fifteen years, fewer than one honest utility in 30,000 crosses this line.
        when repeats.chance < 2e-6 then 'copied_year'
    end as aside,
    if(aside = 'copied_year', repeats.original_year::varchar, first(y.file || ':' || y.row) over copies) as aside_value
from {{ ref('raw_yearly') }} as y
cross join {{ ref('run') }} as run
left join {{ ref('stg_yearly_repeats') }} as repeats on y.row_key = repeats.row_key
window copies as (partition by y.system, year(y.year) order by y.row_key)
