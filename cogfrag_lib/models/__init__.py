"""Layer 1: what the rates and the mass are."""
