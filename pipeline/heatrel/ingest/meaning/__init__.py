"""What a table is, and what its cells say."""
