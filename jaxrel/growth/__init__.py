"""Fatigue: crack growth laws, noise in the growth rate, S-N curves, and the integration of a crack's life."""
