"""One case for many welds, on one machine or a cluster."""
