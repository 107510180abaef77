"""Field counts: read, fit, compare and draw them."""
