"""Measures what IQ samples hold, without a site file."""
