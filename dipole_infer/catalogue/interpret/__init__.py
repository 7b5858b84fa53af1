"""Interpret an open table as events, or as one event's samples.

`interpretation.interpret` takes these steps:

1. `roles.py` finds the column of each role by its heading, and `identify.py` checks those columns
   against a `Preview` of their cells.
2. `table_kind.py` tells a catalogue from one event's samples, and `grouping.py` from many events'.
3. `conventions.py` decides each column's unit and frame, with `units.py` and `masses.py`.
4. `convert.py` applies those `Conventions` to a block of the table, and gives `Rows`.
5. `doubts.py` warns of a table that reads well, but is no catalogue of detections.

Two dicts are handed from step to step, both keyed by role. ``roles`` has each column's `Heading`.
``values`` has its numbers in the preview, in the file's own units and frames: it is
`Preview.numbers`, and not `Rows.values`, which are converted.
"""
