-- Grain: one place where a path numbered 1, 2, 3 skips a position.
with steps as (
    select *, position - lag(position) over (partition by consumer_id order by position) as step
    from {{ ref('stg_paths') }}
    where aside is null and consumer_id not in (select consumer_id from {{ ref('broken_paths') }})
)

select file, sheet, row, consumer_id from steps
qualify step > 1 and median(step) over () = 1
