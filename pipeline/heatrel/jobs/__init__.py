"""What a user asks for. The terminal and the flows call these, and nothing below them but `core`."""
