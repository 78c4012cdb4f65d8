"""The jaxrel command."""
