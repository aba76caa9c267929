"""The simulator, and the studies and benchmarks that are built on it."""
