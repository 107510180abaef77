"""Finite populations, in which every group is simulated."""
