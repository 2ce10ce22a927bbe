-- Grain: all the failures that name no segment, where there is an inventory.
select count(*) as n
from {{ ref('incidents') }}
where aside is null and segment_id is null and exists (from {{ ref('inventory') }})
having n > 0
