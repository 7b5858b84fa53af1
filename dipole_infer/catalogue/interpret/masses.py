"""Relations between the masses of a binary, and the frame that a table's masses are in.

A table may give the chirp mass by several routes. A route is the roles of the columns that it
takes, such as ("chirp_mass_source",) or ("total_mass_detector", "mass_ratio").
"""

import re
from collections.abc import Collection, Mapping

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import MASSES, Heading
from dipole_infer.catalogue.interpret.units import STATED, Decision, is_gwfast, positive_median
from dipole_infer.catalogue.options import ReadOptions
from dipole_infer.catalogue.wording import listing

RATIOS = ("mass_ratio", "symmetric_mass_ratio")
_SOURCE_REMARK = re.compile(r"(source|rest)[\s_-]*frame", re.IGNORECASE)
# Any heading that might be a redshift, such as z_true or host_z.
_REDSHIFT = re.compile(r"z(z|\d|[\W_]|true|obs|cos|src|source|$)|.*(redshift|_z$)", re.IGNORECASE)


def routes(roles: Collection[str], suffix: str) -> list[tuple[str, ...]]:
    """List the sets of roles that give the chirp mass in one frame, the most direct first.

    ``suffix`` is "_source", "_detector", or "" for the masses whose headings name no frame.
    """
    possible = [
        (f"chirp_mass{suffix}",),
        (f"mass_1{suffix}", f"mass_2{suffix}"),
        *((f"{mass}{suffix}", ratio) for mass in ("total_mass", "mass_1") for ratio in RATIOS),
    ]
    found = [route for route in possible if all(role in roles for role in route)]
    # A mass ratio is a last resort: two masses say the same with fewer conventions.
    return [route for route in found if route[-1] not in RATIOS] or found[:1]


def has_masses(roles: Collection[str]) -> bool:
    """Say whether these roles give the chirp mass in any frame."""
    return any(routes(roles, suffix) for suffix in ("", "_source", "_detector"))


def components(roles: Collection[str]) -> list[tuple[str, str]]:
    """List the roles of both components' masses, in each frame that has them; source first."""
    pairs = [(f"mass_1_{frame}", f"mass_2_{frame}") for frame in ("source", "detector")]
    return [pair for pair in pairs if all(role in roles for role in pair)]


def chirp_mass(route: tuple[str, ...], values: Mapping[str, Array]) -> Array:
    """Return the chirp mass by one of the `routes`: Mc = (m1 m2)^(3/5) / (m1 + m2)^(1/5).

    It is not positive where a mass is not.
    """
    first = values[route[0]]
    if len(route) == 1:
        return first
    if route[1] in RATIOS:
        ratio = mass_ratio(values)
        ratio = np.minimum(ratio, 1 / ratio)
        first = first / (1 + ratio) if route[0].startswith("total") else first
        second = first * ratio
    else:
        second = values[route[1]]
    lighter = np.minimum(first, second)
    return np.where(lighter > 0, (first * second) ** 0.6 / (first + second) ** 0.2, lighter)


def heavier_mass(chirp_mass: Array, ratio: Array) -> Array:
    """Return m1 = Mc (1 + q)^(1/5) / q^(3/5), for q = m2/m1 <= 1."""
    return chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6


def mass_ratio(values: Mapping[str, Array]) -> Array:
    """Return the ``mass_ratio`` column, or else m2/m1 from the symmetric mass ratio.

    eta = q / (1 + q)^2, whose root with q <= 1 is (1 - s) / (1 + s), where s = sqrt(1 - 4 eta).
    """
    if "mass_ratio" in values:
        return values["mass_ratio"]
    eta = values["symmetric_mass_ratio"]
    # A rounded or measured eta can pass 1/4, which means equal masses.
    root = np.sqrt(np.maximum(1 - 4 * eta, 0))
    return np.where(eta > 0, (1 - root) / (1 + root), np.nan)


def is_inverted(heading: Heading, ratios: Array) -> bool:
    """Say whether a column holds m1/m2, as PyCBC's ``q`` does, and not m2/m1."""
    ratios = ratios[np.isfinite(ratios)]
    # A few measured values of m2/m1 may all stray above 1.
    evidence = len(ratios) >= 20 or heading.spelling == "q" or positive_median(ratios) > 2
    return bool(evidence and positive_median(ratios) > 1 and np.mean(ratios >= 1) > 0.9)


def unstated_frames(
    table: RawTable, roles: dict[str, Heading], values: dict[str, Array], options: ReadOptions
) -> dict[str, Decision]:
    """Return the frame of each mass whose heading names none, by role.

    ``values`` has the masses in solar masses. A mass is left out, and so is not read, if it gives
    no chirp mass, if others are marked as detector frame, or if it repeats the source-frame ones.
    """
    if routes(roles, "_detector"):
        return {}
    unstated, in_source_frame = routes(roles, ""), routes(roles, "_source")
    decided: dict[str, Decision] = {}
    for route in unstated:
        if not in_source_frame:
            frame = _frame(table, roles, values, route, options)
        elif options.mass_frame == "source" or _is_copy(route, in_source_frame[0], values):
            continue
        else:  # bilby's habit
            frame = Decision("detector", "since the source-frame masses have columns of their own")
        decided |= {role: frame for role in route if role in MASSES}
    if _differ_by_redshift(unstated, values) and not in_source_frame:
        frame = Decision("source", "as the chirp mass and redshift show")
        decided |= {"mass_1": frame, "mass_2": frame}
    return decided


def _implied_redshift(
    route: tuple[str, ...], source_route: tuple[str, ...], values: dict[str, Array]
) -> float:
    """Return the typical z, if one route's chirp mass is 1 + z times the other's."""
    return positive_median(chirp_mass(route, values) / chirp_mass(source_route, values)) - 1


def _is_copy(
    route: tuple[str, ...], source_route: tuple[str, ...], values: dict[str, Array]
) -> bool:
    """Say whether some masses are the source-frame ones again, under other headings."""
    redshift = positive_median(values["redshift"]) if "redshift" in values else 0.1
    # Nearby, the two frames differ too little to tell.
    return redshift > 0.05 and _implied_redshift(route, source_route, values) < redshift / 4


def _differ_by_redshift(unstated: list[tuple[str, ...]], values: dict[str, Array]) -> bool:
    """Say whether the chirp mass is 1 + z times that of the components."""
    if len(unstated) < 2 or "redshift" not in values:
        return False
    by_chirp_mass, by_components = unstated
    implied = _implied_redshift(by_chirp_mass, by_components, values)
    return bool(abs(implied / positive_median(values["redshift"]) - 1) < 0.2)


def _frame(
    table: RawTable,
    roles: dict[str, Heading],
    values: dict[str, Array],
    route: tuple[str, ...],
    options: ReadOptions,
) -> Decision:
    """Decide the frame of one route, in a table whose headings give no route a frame."""
    unstated = routes(roles, "")
    if table.written_by_us:
        return Decision("detector", STATED)
    if _differ_by_redshift(unstated, values):
        # No one flag describes two frames. This is the chirp mass's; the caller sets the other.
        return Decision("detector", "as the components and redshift show")
    if options.mass_frame:
        return Decision(options.mass_frame, str(option("--mass-frame", options.mass_frame)))
    # PyCBC's samples have mass1 in either frame, and only its own files record which.
    like_pycbc = "redshift" in roles and "mass_1" in route and roles["mass_1"].name == "mass1"
    if table.is_samples and (table.in_posterior_format or not like_pycbc):
        return Decision("detector", "the convention of posterior samples")
    if is_gwfast(table):
        return Decision("detector", "the convention of gwfast")
    doubt = _doubt_of_frame(table, roles, roles[route[0]])
    if options.as_population and "snr" not in roles:
        doubt = doubt or "tables of sources come in either"
    if doubt is None:
        return Decision("detector", "by convention")
    mass_roles = [role for other in unstated for role in other if role in MASSES]
    names = listing(repr(roles[role].name) for role in mass_roles)
    raise InputError(
        f"{table.label} does not say whether its masses ({names}) are in the source or the "
        f"detector frame, and {doubt}. Pass {option('--mass-frame', 'source')} or "
        f"{option('--mass-frame', 'detector')}. GWFish has used mass_1 for both."
    )


def _doubt_of_frame(table: RawTable, roles: dict[str, Heading], mass: Heading) -> str | None:
    """Return a reason to doubt that a mass is in the detector frame, if there is one."""
    if _SOURCE_REMARK.search(table.remarks):
        return "a comment mentions the source frame"
    headed_like_ours = (
        routes(roles, "") == [("chirp_mass",)]
        and mass.spelling == "chirpmass"
        and "luminosity_distance" in roles
    )
    redshifts = [roles["redshift"].name] if "redshift" in roles else []
    if mass.chosen_by_user:
        # A table whose masses need naming has its own name for the redshift too.
        redshifts += filter(_REDSHIFT.match, table.columns)
    if redshifts and not headed_like_ours:
        return f"beside {redshifts[0]!r} tools use that name for either"
    return None
