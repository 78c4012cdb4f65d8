"""Inspections: what their findings, and those still to come, do to the failure probability."""
