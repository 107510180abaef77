"""The paper's scheme, tuned. Read `plain/binned.py` first, and then `steps.py`."""
