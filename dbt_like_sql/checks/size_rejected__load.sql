-- Grain: all the rejected rows of consumers, with their size together.
select count(*) as n, sum(size order by size) as size
from {{ ref('set_aside') }}
where kind = 'consumers' and key in (select key from {{ ref('rejecting_reasons') }})
having sum(size) > 0
