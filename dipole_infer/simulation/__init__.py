"""Simulated sources, their detection and measurement, and mock catalogues."""
