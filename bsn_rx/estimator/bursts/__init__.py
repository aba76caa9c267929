"""The estimator for tags on their own clocks."""
