"""Runs on radios: the cores, the estimator, and the commands between them."""
