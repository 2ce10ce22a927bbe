-- Grain: one consumer whose path has lost a row. The rest of the path would look safer than it is, so it gets no result.
with lost as (
    select consumer_id, file, sheet, row from {{ ref('raw_aside') }}
    where kind = 'paths' and key not in ('note', 'total', 'repeated_header', 'column_numbers', 'not_kept')
    union all
    select consumer_id, file, sheet, row from {{ ref('stg_paths') }} where aside <> 'duplicate'
),

-- A lost row that names no consumer is taken to break the paths of the rows just above and below it.
owners as (
    select * from lost where consumer_id is not null
    union all
    select p.consumer_id, lost.file, lost.sheet, lost.row
    from lost
    inner join {{ ref('raw_paths') }} as p on lost.file = p.file and lost.sheet = p.sheet and abs(lost.row - p.row) = 1
    where lost.consumer_id is null
)

select * from owners
qualify row_number() over (partition by consumer_id order by file, sheet, row) = 1
