"""Connectivity indices of looped networks."""
