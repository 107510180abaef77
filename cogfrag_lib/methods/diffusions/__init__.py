"""Paths of SDEs, and the lattice walk that approximates them."""
