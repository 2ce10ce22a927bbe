-- Grain: the incident records, if a noticeable share of their failures was on pipes that the inventory no longer shows.
select count(*) filter (aside in ('unknown_segment', 'before_laid')) as n, n / count(*) as share
from {{ ref('incidents') }}
where is_distinct and kind = 'failure'
having n > 0.02 * count(*)
