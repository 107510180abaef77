"""Layer 2: equilibria, moment equations and stationary densities."""
