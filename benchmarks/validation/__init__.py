"""Published and independent values beside ours, for docs/reference/validation.md."""
