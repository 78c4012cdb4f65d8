"""Non-destructive examination: which flaws are found, and which are rejected."""
