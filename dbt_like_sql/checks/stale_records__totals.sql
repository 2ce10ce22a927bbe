-- Grain: the yearly table, if it is the latest failure record and ended more than a year before the last full year.
select arg_max(file, year) as file, max(year) as year
from {{ ref('yearly_totals') }}
having max(year) < (select year(as_of) - 2 from {{ ref('run') }})
    and max(year) > (select coalesce(max(period), 0) from {{ ref('periods') }} where basis = 'year')
