"""The distributions of a crack's size, and of the strength that it leaves, over time."""
