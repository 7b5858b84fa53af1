"""Catalogues of events: the only part of the package that knows file formats.

`read.py` takes a path to a stream of `Events` in five steps, each with a home of its own:

==============  ===================  =========================================================
Step            Home                 Gives
==============  ===================  =========================================================
1. Find         `inputs/files.py`    The data files in the paths and folders that were given
2. Open         `formats/`           A `RawTable`: named columns, with no meaning attached
3. Interpret    `interpret/`         Its `Conventions` (columns, units and frames), and by them
                                     `Rows`: in our units, each marked usable or not
4. Merge        `merge/`             Each event once, joined to its sky map if one was asked for
5. Stream       `streaming.py`       `Events`, and a `Reading` that says how they were read
==============  ===================  =========================================================

`inputs/opening.py` takes one file through steps 2 and 3, and returns an `Input`. If the file holds
one event's samples or sky map, `per_event/` reduces it to one row. Steps 1 to 4 run once, when the
catalogue is opened. Step 5 runs on each pass, and reads a large table again, a block at a time.

The steps share a vocabulary: `columns.py` (what an event carries), `headings.py` (how tables spell
that), `names.py` (the names of events) and `populations.py` (their labels). On its way, one
column goes by three kinds of name:

- its heading in the file, such as ``dL [Gpc]``, in step 2;
- its role, ``luminosity_distance``, while step 3 decides how to read it;
- its key in `COLUMNS`, ``distance``, in `Rows` and `Events`. Only then is it in our units.

`write.py` goes the other way, through `batches.py` and `formats/writers.py`.
"""

from dipole_infer.catalogue.events import Catalogue, Events, Reading
from dipole_infer.catalogue.read import read_catalogue
from dipole_infer.catalogue.write import write_catalogue

__all__ = ["Catalogue", "Events", "Reading", "read_catalogue", "write_catalogue"]
