"""Open any table, whatever its rows are. There is one reader for each file format.

`detect.open_tables` returns the `RawTable` in a file, and `memory.open_memory` wraps one that is in
memory. Neither asks for a sky position or converts a unit. The caller says which headings it
knows, and then reads the columns that it wants, under keys of its own:

    [table] = open_tables(path, TableRequest(recognises=lambda heading: heading in ("z", "m1")))
    for block in table.read({"redshift": "z", "mass": "m1"}):
        block.cells["redshift"]  # float64, with NaN where a cell holds no number
"""
