-- Grain: one duration that looks like a form's default.
select file, row, hours, n::bigint as n, n_all::bigint as n_all from {{ ref('repair_defaults') }}
