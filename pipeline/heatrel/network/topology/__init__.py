"""The graph, and each consumer's route through it."""
