"""Case files: their schema, loading and running them, and results as JSON."""
