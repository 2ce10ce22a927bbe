"""What a user asks for. The terminal, the app and the flows call these, and nothing else but `core`."""
