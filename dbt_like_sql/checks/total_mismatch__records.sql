-- Grain: one year that has both a total and incident records, where the two disagree.
select
    t.file, t.row, t.year, t.failures::bigint as total, count(i.row_key) filter (i.kind = 'failure') as recorded
from {{ ref('yearly_totals') }} as t
inner join {{ ref('periods') }} as p on p.basis = 'year' and p.is_whole and t.year = p.period
left join {{ ref('incidents') }} as i on i.is_distinct and t.year = year(i.detected_at)
group by t.file, t.row, t.year, t.failures
having total not in (recorded, count(i.row_key) filter (i.kind in ('failure', 'pressure_test')))
