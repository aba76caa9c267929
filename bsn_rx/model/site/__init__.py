"""Site files: what is installed where, and how to run it."""
