"""Paths, loops, standby, season dynamics and the replacement plan. Pure: no files, no Prefect."""
