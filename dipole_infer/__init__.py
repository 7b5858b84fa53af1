"""Measure our motion through the Universe from gravitational-wave catalogues."""
