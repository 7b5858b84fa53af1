"""Passes over a catalogue, and the totals that they gather chunk by chunk.

No pass holds the events. It takes some `Totals` from each chunk, whose size does not grow with the
catalogue, and adds them up. `passes` says which totals each pass takes.
"""
