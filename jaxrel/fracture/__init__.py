"""Crack geometries."""
