"""Growth laws, and the one integrator."""
