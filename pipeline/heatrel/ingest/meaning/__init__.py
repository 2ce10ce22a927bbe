"""Recognise a table's kind and columns, and read its cells as typed values."""
