-- Grain: all the rejected rows of segments, with their size together.
select count(*) as n, sum(size order by size) as size
from {{ ref('set_aside') }}
where kind = 'segments' and key in (select key from {{ ref('rejecting_reasons') }})
having sum(size) > 0
