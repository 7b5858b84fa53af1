"""Cuts on measured values, and how ``--cut`` spells them."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.columns import COLUMNS

MASSES = ("chirp_mass", "total_mass", "mass_1", "mass_2")
# Masses are in the detector frame, as everywhere in the package, unless they end in _source.
VARIABLES = (
    *("distance", "redshift", "snr", "mass_ratio"),
    *MASSES,
    *(f"{mass}_source" for mass in MASSES),
)
# What a search says of an event, under the keys of `COLUMNS`; and the limits that each can have.
TRIGGER_VARIABLES = {"far": (0, math.inf), "p_astro": (0, 1), "time": COLUMNS["time"].valid}
_SPELLINGS = {"luminosity_distance": "distance", "z": "redshift", "q": "mass_ratio"}
_SPELLINGS |= {"pastro": "p_astro", "gps": "time", "geocent_time": "time"}
_SPELLINGS |= {f"{mass}_detector": mass for mass in MASSES}
_UNITS = "A false-alarm rate is per year, a time is in GPS seconds, and masses are in solar masses"
_MEGAPARSECS = {"mpc": 1.0, "gpc": 1e3}
_LARGEST_REDSHIFT = 1000
_NUMBER = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-z]*)")


@dataclass(frozen=True)
class Cut:
    """One limit on a measured value.

    Attributes:
        population: The events that it applies to. None, in an option, means all.
        variable: One of `VARIABLES`.
        side: ``"lower"`` keeps the events above the value, and ``"upper"`` those below.
        value: In Mpc for a distance, and in solar masses for a mass.
        declared: False if it was found from a sharp edge, or is a boundary between classes.
    """

    population: str | None
    variable: str
    side: Literal["lower", "upper"]
    value: float
    declared: bool = True

    @property
    def is_threshold(self) -> bool:
        """Whether it is a lower limit on the SNR, which moves the threshold."""
        return (self.variable, self.side) == ("snr", "lower")

    def __str__(self) -> str:
        unit = " Mpc" if self.variable == "distance" else ""
        return f"{self.variable} {'>' if self.side == 'lower' else '<'} {self.value:.5g}{unit}"


@dataclass(frozen=True)
class TriggerCut(Cut):
    """A limit on one of the `TRIGGER_VARIABLES`, which needs no window.

    Attributes:
        inclusive: Whether an event at the very limit is kept. Catalogues round these values, and
            give a p_astro of 0.99 to all their best events.
    """

    inclusive: bool = False

    def __str__(self) -> str:
        sign = (">" if self.side == "lower" else "<") + ("=" if self.inclusive else "")
        unit = " per year" if self.variable == "far" else ""
        return f"{self.variable} {sign} {self.value:.15g}{unit}"


def parse_cut(text: object) -> list[Cut]:
    """Read ``chirp_mass>20``, ``bns:distance<6.8Gpc``, ``10<mass_1_source<40`` or ``far<1``."""

    def refuse(problem: str) -> InputError:
        return InputError(f"{option('--cut', text)}: {problem}.")

    population, _, limits = str(text).lower().rpartition(":")
    words = [word.strip() for word in re.split(r"([<>]=?)", limits)]
    terms, signs = words[::2], words[1::2]
    places = [place for place, term in enumerate(terms) if not _NUMBER.fullmatch(term)]
    if len(places) != 1 or (len(terms), places[0]) not in ((2, 0), (2, 1), (3, 1)):
        raise refuse(
            'write a variable and a positive limit, in quotes, as in "chirp_mass>20", '
            '"bns:distance<6800" or "10<mass_1_source<40"'
        )
    place = places[0]
    variable = _SPELLINGS.get(terms[place], terms[place])
    if variable not in (known := (*VARIABLES, *TRIGGER_VARIABLES)):
        raise refuse(f"there is no variable {variable!r}. Use {', '.join(known)}")
    cuts: list[Cut] = []
    for index, sign in enumerate(signs):
        variable_first = index == place
        number, unit = _NUMBER.findall(terms[index + variable_first])[0]
        if unit and not (variable == "distance" and unit in _MEGAPARSECS):
            raise refuse(f"only a distance takes a unit, Mpc or Gpc. {_UNITS}")
        value = float(number) * _MEGAPARSECS.get(unit, 1)
        is_above = sign.startswith(">") == variable_first
        side: Literal["lower", "upper"] = "lower" if is_above else "upper"
        name = population.strip() or None
        if variable in TRIGGER_VARIABLES:
            least, most = TRIGGER_VARIABLES[variable]
            if not (least <= value <= most and math.isfinite(value)):
                raise refuse(f"{value:g} is no possible {variable}. {_UNITS}")
            cuts.append(TriggerCut(name, variable, side, value, inclusive=sign.endswith("=")))
            continue
        if not 0 < value < (_LARGEST_REDSHIFT if variable == "redshift" else math.inf):
            raise refuse(f"{value:g} is no possible {variable}. Give a limit inside the catalogue")
        cuts.append(Cut(name, variable, side, value))
    return cuts


def require_populations(cuts: Iterable[Cut], present: Collection[str]) -> None:
    """Refuse a cut that names a population which is not ``present``."""
    for cut in cuts:
        if cut.population is not None and cut.population not in present:
            raise InputError(
                f"{option('--cut')} names the population {cut.population!r}, but there is only "
                f"{', '.join(present)}."
            )
