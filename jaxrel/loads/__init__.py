"""Models of the stress ranges that a structure sees."""
