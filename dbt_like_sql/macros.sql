-- Shared expressions, loaded before any model.

-- The same scale as heatrel.core.units.decimal_years: twelve equal months.
create macro decimal_year(t) as
    year(t) + (month(t) - 1 + (day(t) - 1 + (epoch(t) - epoch(date_trunc('day', t))) / 86400) / day(last_day(t))) / 12;

create macro hours_between(earlier, later) as (epoch(later) - epoch(earlier)) / 3600;

-- True only if both values are present and unequal.
create macro differ(a, b) as coalesce(a <> b, false);

create macro differ_in_size(a, b) as coalesce(abs(a - b) > 1e-6 * abs(b), false);

-- Points the user to a row: 'file [sheet]:5'.
create macro row_name(file, sheet, number) as file || if(sheet <> '', ' [' || sheet || ']', '') || ':' || number;

create macro filled(a) as (a is not null)::integer;

create macro diameter_class(d) as case when d <= 0.16 then '≤150' when d <= 0.43 then '200–400' when d > 0.43 then '≥450' end;

-- Whether the decimal year `t` is in the heating season. `season_start` and `season_length` are fractions of a year.
create macro in_season(t, season_start, season_length) as (t - season_start + 1e-9) - floor(t - season_start + 1e-9) < season_length;

-- The pattern of an id, with each run of digits replaced by 9: 'TK-104' gives 'TK-9'.
create macro id_shape(id) as regexp_replace(id, '[0-9]+', '9', 'g');

-- Why a row of the inventory is not used, whatever the other rows say.
create macro segment_fault(twin_of, status, installed, retired, as_of) as case
    when twin_of is not null then 'twin'
    when status = 'planned' then 'not_built'
    when status = 'out_of_service' and retired is null then 'out_of_service'
    when retired <= installed then 'retired_before_laid'
    when installed >= as_of then 'after_as_of'
end;
