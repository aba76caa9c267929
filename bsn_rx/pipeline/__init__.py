"""Wires sources, front ends, estimator, controller and outputs together."""
