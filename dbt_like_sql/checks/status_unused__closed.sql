-- Grain: all the segments marked as closed, which count as open.
select count(*) as n, min(segment_id) as segment_id from {{ ref('inventory') }} where status = 'closed' and retired is null having n > 0
