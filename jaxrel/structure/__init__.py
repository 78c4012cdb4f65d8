"""Structures of many hot spots: their failure together, what findings tell of all of them, and their plans."""
