"""A long live run on simulated air, as fast as the machine goes. See docs/long-runs.md."""
