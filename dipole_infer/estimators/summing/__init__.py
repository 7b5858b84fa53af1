"""Passes over a catalogue, and the totals that they gather chunk by chunk."""
