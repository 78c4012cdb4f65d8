"""The largest flaw that may be left in a weld."""
