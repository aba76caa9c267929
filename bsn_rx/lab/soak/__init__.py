"""A long live run on simulated air. See docs/how-it-works/long-runs.md."""
