"""SDEs, their stationary laws, Euler–Maruyama steps and the lattice walk."""
