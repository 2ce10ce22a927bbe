"""The browser app. Like the command line, it calls only `jobs` and `core`."""
