"""Marginals, dependence, the map to standard normal space, and point sets."""
