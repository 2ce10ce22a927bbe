"""Checks of the input records, and tests for trends in their statistics."""
