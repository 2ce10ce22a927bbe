-- Grain: one source that consumers name and the sources table lacks.
select min(file) as file, min(row) as row, source_id
from {{ ref('stg_consumers') }}
where aside is null and exists (from {{ ref('stg_sources') }}) and source_id not in (select source_id from {{ ref('stg_sources') }})
group by source_id
