"""The generator of synthetic towns."""
