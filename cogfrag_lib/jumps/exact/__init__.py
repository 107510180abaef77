"""The event-driven process behind `Exact`."""
