"""The event-driven process, tuned. Read `plain/events.py` first, and then `events.py`."""
