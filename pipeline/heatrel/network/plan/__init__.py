"""Plans for the network: which pipes to replace, other remedies, and their effect on each consumer."""
