"""Files as people save them, turned into typed tables and rejected rows."""
