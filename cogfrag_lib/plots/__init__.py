"""Layer 5: figures. No lower layer imports Matplotlib."""
