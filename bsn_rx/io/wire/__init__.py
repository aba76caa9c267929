"""The ZeroMQ links between the cores and the estimator."""
