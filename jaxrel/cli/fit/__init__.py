"""`jaxrel fit`: models from test results. JAX is imported only once there is a readable table."""
