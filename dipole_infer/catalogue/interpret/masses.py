"""Relations between the masses of a binary, and the frame that a table's masses are in."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.formats.table import Table
from dipole_infer.catalogue.headings import MASSES, Heading
from dipole_infer.catalogue.interpret.units import is_gwfast, median
from dipole_infer.catalogue.options import Options
from dipole_infer.catalogue.phrases import listing

RATIOS = ("mass_ratio", "symmetric_mass_ratio")
_SOURCE_REMARK = re.compile(r"(source|rest)[\s_-]*frame", re.IGNORECASE)
_REDSHIFT = re.compile(r"z(z|\d|[\W_]|true|obs|cos|src|source|$)|.*(redshift|_z$)", re.IGNORECASE)


def routes(roles: Collection[str], suffix: str) -> list[tuple[str, ...]]:
    """List the sets of roles that give the chirp mass in one frame, the most direct first."""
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
    """Return the chirp mass by one of the `routes`. It is not positive where a mass is not."""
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


def mass_ratio(values: Mapping[str, Array]) -> Array:
    """Return the ``mass_ratio`` column, or else m2/m1 from the symmetric mass ratio."""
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
    evidence = len(ratios) >= 20 or heading.spelling == "q" or median(ratios) > 2
    return bool(evidence and median(ratios) > 1 and np.mean(ratios >= 1) > 0.9)


def bare_frames(
    table: Table, roles: dict[str, Heading], values: dict[str, Array], options: Options
) -> dict[str, tuple[str, str]]:
    """Return the frame, and the reason for it, of each mass whose heading names no frame."""
    bare = routes(roles, "")
    decided: dict[str, tuple[str, str]] = {}
    source, detector = routes(roles, "_source"), routes(roles, "_detector")
    if detector:
        return decided
    redshift = values.get("redshift")
    for route in bare:
        if source and options.mass_frame != "source":
            # bilby's habit, unless these are the same numbers under another name.
            shift = median(chirp_mass(route, values) / chirp_mass(source[0], values))
            expected = median(redshift) if redshift is not None else 0.1
            if shift - 1 < expected / 4 and expected > 0.05:
                continue
            frame = ("detector", "since the source-frame masses have columns of their own")
        elif source:
            continue
        else:
            frame = _frame(table, roles, values, route, options)
        decided |= {role: frame for role in route if role in MASSES}
    if _differ_by_redshift(bare, values) and not source:
        decided["mass_1"] = decided["mass_2"] = ("source", "as the chirp mass and redshift show")
    return decided


def _differ_by_redshift(bare: list[tuple[str, ...]], values: dict[str, Array]) -> bool:
    """Say whether the chirp mass is 1 + z times that of the components."""
    if len(bare) < 2 or "redshift" not in values:
        return False
    shift = median(chirp_mass(bare[0], values) / chirp_mass(bare[1], values)) - 1
    return bool(abs(shift / median(values["redshift"]) - 1) < 0.2)


def _frame(
    table: Table,
    roles: dict[str, Heading],
    values: dict[str, Array],
    route: tuple[str, ...],
    options: Options,
) -> tuple[str, str]:
    bare = routes(roles, "")
    if table.stamp is not None:
        return "detector", "stated in the file"
    if _differ_by_redshift(bare, values):
        return "detector", "as the components and redshift show"
    if options.mass_frame:
        return options.mass_frame, str(option("--mass-frame", options.mass_frame))
    if table.samples:
        return "detector", "the convention of posterior samples"
    if is_gwfast(table):
        return "detector", "the convention of gwfast"
    first = roles[route[0]]
    own = (
        bare == [("chirp_mass",)]
        and first.spelling == "chirpmass"
        and "luminosity_distance" in roles
    )
    redshifts = [roles["redshift"].name] if "redshift" in roles else []
    if first.rank < 0:
        # A table whose masses need naming has its own name for the redshift too.
        redshifts += filter(_REDSHIFT.match, table.columns)
    if _SOURCE_REMARK.search(table.remarks):
        doubt = "a comment mentions the source frame"
    elif redshifts and not own:
        doubt = f"beside {redshifts[0]!r} tools use that name for either"
    else:
        return "detector", "by convention"
    names = listing(repr(roles[role].name) for route in bare for role in route if role in MASSES)
    raise InputError(
        f"{table.label} does not say whether its masses ({names}) are in the source or the "
        f"detector frame, and {doubt}. Pass {option('--mass-frame', 'source')} or "
        f"{option('--mass-frame', 'detector')}. GWFish has used mass_1 for both."
    )
