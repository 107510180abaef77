"""The equation itself, with no randomness. It shares no numerics with the jump schemes."""
