-- Grain: one table that gives ages for laying dates, with no year in which they were counted.
select file, sheet, count(*) as n, any_value(year(run.as_of)) as counted_in
from (select file, sheet, is_aged from {{ ref('raw_segments') }} union all select file, sheet, is_aged from {{ ref('raw_paths') }})
cross join {{ ref('run') }} as run
where is_aged
group by file, sheet
