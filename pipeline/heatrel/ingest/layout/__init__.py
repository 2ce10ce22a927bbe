"""Find where the tables are on a sheet, and which of their rows are data."""
