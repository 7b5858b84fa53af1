"""Cuts on measured values, and how ``--cut`` spells them."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option

MASSES = ("chirp_mass", "total_mass", "mass_1", "mass_2")
# Masses are in the detector frame, as everywhere in the package, unless they end in _source.
VARIABLES = (
    *("distance", "redshift", "snr", "mass_ratio"),
    *MASSES,
    *(f"{mass}_source" for mass in MASSES),
)
_SPELLINGS = {"luminosity_distance": "distance", "z": "redshift", "q": "mass_ratio"} | {
    f"{mass}_detector": mass for mass in MASSES
}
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


def parse_cut(text: object) -> list[Cut]:
    """Read ``chirp_mass>20``, ``bns:distance<6.8Gpc`` or ``10<mass_1_source<40``."""

    def refuse(problem: str) -> InputError:
        return InputError(f"{option('--cut', text)}: {problem}.")

    population, _, limits = str(text).lower().rpartition(":")
    words = [word.strip() for word in re.split(r"([<>])=?", limits)]
    terms, signs = words[::2], words[1::2]
    places = [place for place, term in enumerate(terms) if not _NUMBER.fullmatch(term)]
    if len(places) != 1 or (len(terms), places[0]) not in ((2, 0), (2, 1), (3, 1)):
        raise refuse(
            'write a variable and a positive limit, in quotes, as in "chirp_mass>20", '
            '"bns:distance<6800" or "10<mass_1_source<40"'
        )
    place = places[0]
    variable = _SPELLINGS.get(terms[place], terms[place])
    if variable not in VARIABLES:
        raise refuse(f"there is no variable {variable!r}. Use {', '.join(VARIABLES)}")
    cuts = []
    for index, sign in enumerate(signs):
        variable_first = index == place
        number, unit = _NUMBER.findall(terms[index + variable_first])[0]
        if unit and not (variable == "distance" and unit in _MEGAPARSECS):
            raise refuse("only a distance takes a unit, Mpc or Gpc. Masses are in solar masses")
        value = float(number) * _MEGAPARSECS.get(unit, 1)
        if not 0 < value < (_LARGEST_REDSHIFT if variable == "redshift" else math.inf):
            raise refuse(f"{value:g} is no possible {variable}. Give a limit inside the catalogue")
        side: Literal["lower", "upper"] = "lower" if (sign == ">") == variable_first else "upper"
        cuts.append(Cut(population.strip() or None, variable, side, value))
    return cuts


def require_populations(cuts: Iterable[Cut], present: Collection[str]) -> None:
    """Refuse a cut that names a population which is not ``present``."""
    for cut in cuts:
        if cut.population is not None and cut.population not in present:
            raise InputError(
                f"{option('--cut')} names the population {cut.population!r}, but there is only "
                f"{', '.join(present)}."
            )
