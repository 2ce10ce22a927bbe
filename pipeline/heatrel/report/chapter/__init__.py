"""The reliability chapter of a heat supply scheme, by one adopted method."""
