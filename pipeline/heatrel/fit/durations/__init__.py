"""Repair times and the lifetimes of equipment."""
