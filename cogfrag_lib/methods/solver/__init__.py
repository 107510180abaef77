"""The deterministic solver. It shares no numerics with the jump schemes."""
