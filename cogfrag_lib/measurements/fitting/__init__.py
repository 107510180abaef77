"""Fitting laws to field counts."""
