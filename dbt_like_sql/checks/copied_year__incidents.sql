-- Grain: one year of incident records that repeats an earlier one.
select file, year, original_year from {{ ref('copied_incident_years') }}
