"""Trends and findings."""
