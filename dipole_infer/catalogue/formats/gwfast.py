"""The columns that gwfast writes beside its table of events, each in a text file of its own.

Its calculate_forecasts_from_catalog.py (version 1.1.2) gives every file one ending, such as
``_0_to_1000``. Only ``snrs`` has all the sources. The rest have the detected ones:

==============  ===========================================================================
``idxs_det``    Their places among all the sources
``sky_area``    The area that holds 90%, in square degrees
``errors``      A row for each parameter, in its own unit. The first three are Mc, eta and dL
==============  ===========================================================================
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.catalogue.formats.table import RawTable, decoding
from dipole_infer.catalogue.wording import printable

TABLE = "events_detected"
# How the names of its other files begin.
OTHER_FILES = re.compile(
    "(all_)?(snrs|fishers)|idxs_det|(inversion_)?errors|cond_numbers|sky_area|covs|logfile|detectors"
)
_FEWEST_PARAMETERS = 9  # its Newtonian waveform has eight, and no eta among them
_FIXED = re.compile(r"we fix the following parameters:.*'(Mc|eta|dL)'")


def add_columns(table: RawTable, path: Path) -> None:
    """Give the table of detected events at ``path`` whichever of those files lie beside it."""

    def beside(name: str) -> Path:
        return path.with_name(f"{name}{path.stem.removeprefix(TABLE)}.txt")

    own_columns = len(table.columns)
    events = sum(map(len, table.blocks(table.columns[:1], [])))

    def add(heading: str, values: Array) -> None:
        if len(values) != events:
            raise ValueError(f"the values are not those of the events in {path.name}")
        if heading not in table.columns:
            table.add_column(heading, lambda row_numbers: values[row_numbers - 1])

    snrs, indices, areas, errors = map(beside, ("snrs", "idxs_det", "sky_area", "errors"))
    if snrs.is_file() and indices.is_file() and "snr" not in table.columns:
        with decoding(f"{snrs} with {indices.name}", "gwfast's SNRs"):
            add("snr", np.loadtxt(snrs, ndmin=1)[np.loadtxt(indices, ndmin=1).astype(int)])
    # Events can be fitted without their errors, so a fault in these files is only noted.
    with _noting_faults(table, areas):
        if areas.is_file():
            add("sky_area_90", np.loadtxt(areas, ndmin=1))
    with _noting_faults(table, errors):
        if errors.is_file():
            by_parameter = np.loadtxt(errors, ndmin=2)
            if len(by_parameter) < _FEWEST_PARAMETERS or _fixed_a_first_one(path.parent):
                raise ValueError("its rows may not begin with Mc, eta and dL")
            add("err_Mc", by_parameter[0])
            add("err_dL", by_parameter[2])
    if added := table.columns[own_columns:]:
        table.notes.say(f"{table.label}: gwfast's text files beside it give {', '.join(added)}.")


@contextmanager
def _noting_faults(table: RawTable, file: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        table.notes.say(f"{file} is not read: {printable(str(error))}.")


def _fixed_a_first_one(folder: Path) -> bool:
    """Say whether a log shows that Mc, eta or dL was fixed, which takes its row away."""
    logs = (log.read_text(errors="replace") for log in folder.glob("logfile*.txt"))
    return any(map(_FIXED.search, logs))
