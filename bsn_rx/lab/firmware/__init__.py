"""Settings for the tags in hardware/, worked out from a site."""
