"""Layer 3: simulation schemes and solvers."""
