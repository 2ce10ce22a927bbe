"""Runs, publication and their provenance on disk."""
