"""Where a run's results go. Each output is an Observer; `open.py` builds them from the flags."""
