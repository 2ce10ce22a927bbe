-- Grain: the incident records, if their numbering starts again each year.
select kind from {{ ref('stg_numbering') }} where restarts and kind = 'incidents'
