"""Columns that have no role by their headings, and that it would be wrong to pass over unsaid."""

import re
from collections.abc import Collection

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import Heading, parse_heading
from dipole_infer.catalogue.options import ReadOptions
from dipole_infer.catalogue.wording import column_option, listing

_KINDS = r"obs|observed|meas|measured|gw|true|noisy|est|estimated|rec|recovered|ml|maxl|map|median"
# dlogz, dlnL and dLambda are no distances.
_DISTANCE = re.compile(rf"({_KINDS})?(dl(?!og|n[^o]|amb)|dlum|lum.*dist|dist)|d({_KINDS})$")
# Errors and bounds of a distance, and distances of other kinds.
_NOT_ITS_VALUE = re.compile(
    "err|sig|std|unc|var|low|upp|(?<!lu)min|max(?!l)|plus|unit|prior|comov|mod|eff|chirp|distr"
    "|mask|dist(ance)?(to|from)"
)
_MOST_CLASSES = 8


def other_distances(table: RawTable) -> list[str]:
    """Return the headings with no role that look like a luminosity distance, such as dL_obs."""
    return [
        heading.name
        for heading in map(parse_heading, table.columns)
        if heading.role is None
        and _DISTANCE.match(heading.spelling)
        and not _NOT_ITS_VALUE.search(heading.spelling)
    ]


def require_no_measured_distance(table: RawTable, redshift: Heading, options: ReadOptions) -> None:
    """Refuse to make events' distances from their redshifts, if they may have been measured."""
    if options.as_population or "luminosity_distance" in options.columns:
        return
    if names := other_distances(table):
        raise InputError(
            f"{table.label} has a redshift, {redshift.name!r}, and what may be a measured "
            f"distance: {listing(map(repr, names))}. Our motion changes the two differently. Pass "
            f"{column_option('luminosity_distance', names[0])} to use that, or "
            f"{column_option('luminosity_distance', None)} to compute it from the redshift."
        )


def account_for_classes(
    table: RawTable, heading: Heading, labels: Collection[str], options: ReadOptions
) -> None:
    """Speak of a column headed type or class, whose few ``labels`` are none that we know.

    ``--population`` would then label every row, where its user may mean to select some.
    """
    if not 1 < len(labels) <= _MOST_CLASSES:
        return
    finding = f"{table.label}: column {heading.name!r} has the values {listing(sorted(labels))}"
    if options.population is None:
        table.notes.say(f"{finding}, which are not bbh, nsbh or bns. It is not used.")
        return
    raise InputError(
        f"{finding}, which may be classes, and {option('--population', options.population)} would "
        f"give that label to every row. Write them as bbh, nsbh and bns; or leave the option out, "
        f"to classify by mass; or if they are no classes, pass {column_option('population', None)}."
    )
