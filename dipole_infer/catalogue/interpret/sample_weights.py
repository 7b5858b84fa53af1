"""Decide whether posterior samples still need the log weights that are stored with them."""

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import Heading
from dipole_infer.catalogue.interpret.roles import spellings
from dipole_infer.catalogue.wording import column_option

# No draw picks a sample whose log weight is this far below the best.
_NEVER_DRAWN = 30


def log_weights_apply(table: RawTable, heading: Heading, log_weights: Array) -> bool:
    """Say whether one event's samples need their log weights, or raise if that is unclear.

    PyCBC keeps ``logwt`` after drawing by it. LALInference keeps ``logw``, which is the width of a
    shell of its prior, and no weight at all. PESummary passes both on.
    """
    is_raw_output = table.format == "PyCBC nested samples"
    if heading.spelling not in ("logwt", "logw") or heading.chosen_by_user or is_raw_output:
        return True
    from_lalinference = heading.spelling == "logw" and "deltalogl" in spellings(table)
    if from_lalinference or table.format in ("PyCBC posterior", "PESummary"):
        return False
    # A wide span shows that a weight has not been drawn by. It does not show that logw is one.
    known = log_weights[~np.isnan(log_weights)]
    if heading.spelling == "logwt" and len(known) and known.max() > known.min() + _NEVER_DRAWN:
        return True
    raise InputError(
        f"{table.label}: the samples may have been drawn by {heading.name!r} already, as PyCBC's "
        f"and LALInference's are. If so pass {column_option('log_weight', None)}, and if not "
        f"{column_option('log_weight', heading.name)}."
    )
