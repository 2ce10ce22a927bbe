"""The failure intensity of pipes."""
