"""The quantities that an event carries beside its direction and its population.

Reading, `Events`, the reduction of samples and writing all follow `COLUMNS`, so a new quantity is
one new record.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dipole_infer._support.arrays import Array

# Squares and sums of anything larger would overflow.
_FINITE = (-1e100, 1e100)
# No distance in Mpc, mass in solar masses or SNR comes near this, and what fills a gap does.
_POSITIVE = (1e-100, 1e12)


def weighted_median(values: Array, weights: Array) -> float:
    """Return the median, interpolated so that equal weights give the usual one."""
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(weights.sum() / 2, below, values[order]))


@dataclass(frozen=True)
class Column:
    """One per-event quantity.

    Attributes:
        name: Its heading in our files, and its role for ``--column``.
        spellings: Other headings for it, best first, in lower case without punctuation. The
            ``name`` comes before them, unless it is given a place among them.
        unit: The unit that events hold it in, as astropy spells it.
        valid: Its least and greatest value. Any other counts as missing.
        reduce: Turns an event's samples and their weights into one value. None marks text.
        required: Whether a row is dropped if the table has the column and the row has no value.
    """

    name: str
    spellings: str = ""
    unit: str = ""
    valid: tuple[float, float] = _FINITE
    reduce: Callable[[Array, Array], float] | None = weighted_median
    required: bool = False

    @property
    def is_text(self) -> bool:
        """Whether it holds strings and not numbers."""
        return self.reduce is None


# Each record stands under its key in `Events.columns`.
COLUMNS = {
    "name": Column("name", "commonname eventname event supereventid shortname", reduce=None),
    "distance": Column(
        "luminosity_distance",
        "lumdist lumdistance dlum dluminosity dl distance dist logdistance",
        "Mpc",
        _POSITIVE,
        required=True,
    ),
    # In the detector frame.
    "chirp_mass": Column("chirp_mass", "mchirp mc logmc", "solMass", _POSITIVE, required=True),
    # m2/m1. A measured one may stray outside 0 to 1.
    "mass_ratio": Column("mass_ratio", "q"),
    "snr": Column(
        "snr",
        "networkmatchedfiltersnr matchedfiltersnr observedsnr snrobs networksnr snrnet netsnr "
        "snrnetwork networkoptimalsnr optimalsnr",
        valid=(-1e100, 1e12),
    ),
    # GPS seconds, from 1999 to 2296. A bare "time" may be any, so it is the last choice.
    "time": Column(
        "time",
        "geocenttime geocentendtime tc tgps gps gpstime geocentertime time",
        "s",
        (6e8, 1e10),
    ),
    # The search's false-alarm rate, and its probability that the event is astrophysical.
    "far": Column("far", "falsealarmrate farperyear farperyr faryr farhz", "yr-1", (0, 1e100)),
    "p_astro": Column("p_astro", "pastrophysical", valid=(0, 1)),
    # In a mock of a user's table, the index of the row that an event came from.
    "table_row": Column("table_row"),
}


def own_columns() -> dict[str, str]:
    """Return the headings of our files in order, each with its unit."""
    units = {column.name: column.unit for column in COLUMNS.values()}
    return {"name": "", "ra": "rad", "dec": "rad", "localisation": ""} | units | {"population": ""}


def text_roles() -> set[str]:
    """Return the roles that hold text."""
    return {"population", "analysis", "catalogue", *(c.name for c in COLUMNS.values() if c.is_text)}
