"""Closed forms: the equilibrium and its series, the jump kernel, moment laws, whole animals."""
