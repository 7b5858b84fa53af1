"""Read events that have host redshifts, from a table in any format.

`read.py` has the steps. `headings.py` finds the columns that only hosts have, `frames.py` makes
their redshifts heliocentric, `distances.py` takes distances and errors from the table or from
posterior samples, and `checks.py` refuses tables that read well and would mislead.
"""
