"""The front end for tags on their own clocks: it follows the carrier from moment to moment."""
