"""The SQL warehouse, and the failure history that is read from it."""
