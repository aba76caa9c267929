"""Multi-tag detectors."""
