"""What every other part shares: settings, schemas, units, norms, findings, errors and texts."""
