"""Statistical fits: lifetimes, pipe failure intensity, repair time and the backtest. No file access, no Prefect."""
