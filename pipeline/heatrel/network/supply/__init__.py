"""How often, and for how long, each consumer loses its heat."""
