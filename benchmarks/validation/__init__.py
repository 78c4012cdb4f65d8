"""Published and independent values beside ours, for docs/validation.md."""
