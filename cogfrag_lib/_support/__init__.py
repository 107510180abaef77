"""Plumbing that every layer uses: input checks, random streams, compilation, progress."""
