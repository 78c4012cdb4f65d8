"""A component, and the margins by which one sample of it survives."""
