"""Fracture mechanics: the stress intensity K and the reference stress of each geometry, and the fracture criteria."""
