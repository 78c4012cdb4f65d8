"""The general methods, one in each file."""
