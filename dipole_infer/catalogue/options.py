"""The user's instructions for reading, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import Message, keyword_of, option
from dipole_infer.catalogue.distances import Distances, distances
from dipole_infer.catalogue.formats.cells import clean_text
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.headings import known_unit, parse_heading, role_spellings, squash
from dipole_infer.catalogue.populations import standard_label
from dipole_infer.catalogue.wording import ANY_COLUMN, column_option, listing

NO_COLUMN = "none"


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_catalogue`, in standard spellings.

    Attributes:
        columns: The heading that the user gave each role, or `NO_COLUMN` to do without the role.
        as_population: Whether the rows are true sources with weights, and not events.
        with_errors: Whether to read their errors too, if they have SNRs.
        samples_in_gpc: Whether ``distance_unit``, being Gpc, has proved to be meant for samples.
        used_by_hosts: The options that a table of hosts has used, so that these files need not.
    """

    population: str | None
    columns: dict[str, str]
    mass_frame: str | None
    angles: str | None
    distance_unit: str | None
    analysis: str | None
    max_dropped: float
    cosmology: Distances
    nsbh: bool
    measured_positions: bool = False
    as_population: bool = False
    with_errors: bool = False
    samples_in_gpc: bool = False
    used_by_hosts: frozenset[str] = frozenset()

    @property
    def request(self) -> TableRequest:
        """What the reader of a format should look for, to find a table of events."""
        return TableRequest(self._recognises, self.analysis)

    def _recognises(self, heading: str) -> bool:
        """Say whether a column of that name has a role, by convention or by ``--column``."""
        mapped = map(squash, self.columns.values())
        return parse_heading(heading).role is not None or squash(heading) in mapped

    def about_files(self) -> dict[str, Message]:
        """Return the given options that describe files, by their keys in `Input.used_options`."""
        given = {}
        for flag in ("--mass-frame", "--angles", "--distance-unit", "--analysis"):
            keyword = keyword_of(flag)
            if (value := getattr(self, keyword)) is not None:
                given[keyword] = option(flag, value)
        if self.measured_positions:
            given["measured_positions"] = option("--measured-positions", True)
        for role, name in self.columns.items():
            given[column_key(role)] = column_option(role, None if name == NO_COLUMN else name)
        return {key: flag for key, flag in given.items() if key not in self.used_by_hosts}


def column_key(role: str) -> str:
    """Return the key of one role's ``--column`` among the options that an input used."""
    return f"columns[{role}]"


def check_options(
    *,
    population: Any,
    columns: Any,
    mass_frame: Any,
    angles: Any,
    distance_unit: Any,
    analysis: Any,
    max_dropped: Any,
    cosmology: Any,
    nsbh: Any,
    measured_positions: Any,
) -> ReadOptions:
    """Return the options in standard form, or say which value is wrong."""
    for flag, value in (("--population", population), ("--analysis", analysis)):
        if value is not None and not (isinstance(value, str) and standard_label(value)):
            raise InputError(
                f"{option(flag)} must be a label, such as bbh or C01:Mixed, not {value!r}."
            )
    if not isinstance(max_dropped, Real) or not 0 <= float(max_dropped) <= 1:
        raise InputError(
            f"{option('--max-dropped')} must be a fraction from 0 to 1, not {max_dropped!r}."
        )
    return ReadOptions(
        population=None if population is None else standard_label(clean_text(population)),
        columns=_roles(columns),
        mass_frame=_choice("--mass-frame", mass_frame, ("source", "detector")),
        angles=_choice("--angles", angles, ("deg", "rad", "hours")),
        distance_unit=_choice("--distance-unit", distance_unit, ("Mpc", "Gpc")),
        analysis=analysis,
        max_dropped=float(max_dropped),
        cosmology=distances(cosmology),
        nsbh=nsbh is None or bool(nsbh),
        measured_positions=bool(measured_positions),
    )


def _choice(flag: str, value: Any, choices: tuple[str, ...]) -> str | None:
    if value is None:
        return None
    for choice in choices:
        if (known_unit(str(value)) or squash(str(value))) == (known_unit(choice) or choice):
            return choice
    raise InputError(f"{option(flag)} must be {' or '.join(choices)}, not {value!r}.")


def _roles(columns: Any) -> dict[str, str]:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise InputError('columns must map roles to column names, such as {"ra": "alpha"}.')
    roles: dict[str, str] = {}
    for given, name in columns.items():
        heading = parse_heading(str(given))
        if heading.role is None or heading.unit is not None:
            raise InputError(
                f"{column_option(given, name)}: {given!r} is not a role. Write {ANY_COLUMN}, "
                f"where ROLE is one of {listing(role_spellings(), 99)}. A mass may end in "
                "_source or _detector."
            )
        if heading.role in roles or not str(name).strip():
            raise InputError(f"{column_option(given, name)}: give {heading.role} one column name.")
        roles[heading.role] = NO_COLUMN if name is None else str(name)
    return roles
