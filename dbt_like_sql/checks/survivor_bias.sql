-- Grain: the incident records, if a noticeable share of their failures was on pipes that the inventory no longer shows.
select count(*) filter (is_unlisted) as n, n / count(*) as share
from {{ ref('journal') }}
having n > 0.02 * count(*)
