"""Non-destructive examination: detection curves, sizing errors, their fits, and the screening of new welds."""
