-- Grain: one year whose printed rate is not its failures over its length, to the digits printed.
with digits as (
    select coalesce(min(d) filter (is_enough), 6) as n
    from (
        select d, bool_and(abs(round(printed_rate, d::integer) - printed_rate) < 1e-9) as is_enough
        from {{ ref('stg_yearly') }}, range(1, 6) as places (d)
        group by d
    )
)

select file, sheet, row, year, printed_rate, failures / length_km as rate
from {{ ref('stg_yearly') }}, digits
where aside is null and abs(printed_rate - rate) > pow(10, -digits.n)
