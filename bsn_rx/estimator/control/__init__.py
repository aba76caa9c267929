"""Control policy: when to measure and reallocate, and what to tell the tags."""
