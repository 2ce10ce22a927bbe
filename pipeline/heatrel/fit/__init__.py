"""Lifetimes, pipe failure intensity, repair time and the backtest. Pure: no files, no Prefect."""
