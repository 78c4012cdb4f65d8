"""NumPyro models, posterior sampling and calibration."""
