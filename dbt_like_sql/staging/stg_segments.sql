-- Grain: one row of a segments file. `aside` is why it is not used, or null.
-- materialized: view
select
    s.* replace (
        coalesce(r.installed, s.installed) as installed,
        case when coalesce(r.retired, s.retired) < run.as_of then coalesce(r.retired, s.retired) end as retired
    ),
    if(r.row_key is null, segment_fault(s.twin_of, s.status, s.installed, s.retired, run.as_of), r.aside) as aside,
    coalesce(s.twin_of, r.original) as aside_value
from {{ ref('raw_segments') }} as s
cross join {{ ref('run') }} as run
left join {{ ref('stg_repeated_segments') }} as r on s.row_key = r.row_key
