"""The operations that a user can ask for. The terminal, the app and the flows import only these and `core`."""
