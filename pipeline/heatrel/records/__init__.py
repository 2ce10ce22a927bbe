"""The SQL runner, and the records that it hands on."""
