-- Grain: one band of age that trends are audited in.
select * from (values ('0–15', 0, 15), ('15–25', 15, 25), ('25+', 25, 1000)) as bands (band, from_years, to_years)
