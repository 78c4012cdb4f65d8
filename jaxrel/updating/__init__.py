"""Bayesian updating by NUTS, fits to test results, calibration to an S-N curve, and the planning of inspections."""
