"""Pf of a solver that takes minutes a call, from a Gaussian-process surrogate that chooses its own calls."""
