"""Says in words what a recording holds, and why nothing decodes."""
