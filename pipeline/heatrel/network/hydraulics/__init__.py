"""The flow that each consumer keeps in a single failure. One plane stands for supply and return."""
