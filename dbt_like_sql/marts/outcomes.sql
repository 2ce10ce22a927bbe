-- Grain: one failure that the records could have marked as a mere leak, with whether it cut supply off.
-- A failure that such records leave unmarked counts as an interruption.
with repaired as (
    select incident_key, diameter_m, coalesce(aside <> 'no_outage', true) as interrupts
    from {{ ref('repairs') }}
    where coalesce(aside, 'no_outage') in ('no_outage', 'default_value', 'never_closed', 'over_a_year', 'ends_before_start')
),

marked as (
    select row_key, diameter_m, interrupted
    from {{ ref('incidents') }}
    where is_distinct and kind = 'failure'
    qualify count(interrupted) over (partition by file, sheet) > 0
)

select diameter_m, interrupts from repaired
union all
select diameter_m, coalesce(interrupted, true) from marked anti join repaired on marked.row_key = repaired.incident_key
order by all
