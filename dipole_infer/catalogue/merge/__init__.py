"""Count each event once, and join a table to its sky posteriors.

`identity.py` tells which named rows are one event, and `duplicates.py` keeps the best of them.
Then `sky.py` joins what is kept to the files of ``--sky``. Without those, `copies.py` looks for
repeats among the tables that no name reveals.
"""
