"""SQL models: one `select` a file, joined by `ref()`, run by `heatrel.records.warehouse`."""
