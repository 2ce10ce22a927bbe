"""Derive lengths, nodes and locations from shapes and coordinates, where the columns lack them."""
