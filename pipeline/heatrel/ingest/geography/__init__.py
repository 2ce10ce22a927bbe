"""Shapes and coordinates: lengths, nodes and places where the columns lack them."""
