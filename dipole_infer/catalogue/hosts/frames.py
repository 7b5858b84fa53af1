"""Find the hosts' redshifts and their frame, which is never guessed, and make them heliocentric."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.headings import Heading
from dipole_infer.catalogue.hosts.headings import host_heading
from dipole_infer.catalogue.wording import column_option, listing
from dipole_infer.physics import sky
from dipole_infer.physics.hosts import observed_doppler_factor

FRAMES = ("helio", "cmb")
_WORDS = {"helio": "heliocentric", "cmb": "in the CMB's frame"}
_HELIO, _CMB = (option("--redshift-frame", frame) for frame in FRAMES)
HIGHEST_REDSHIFT = 20
_SIGMAS = 5  # by which two columns of redshifts must miss the CMB's dipole, to be doubted


class RedshiftColumn(NamedTuple):
    """The column of redshifts to use, its frame, and for the user, how that is known."""

    heading: Heading
    frame: str
    reason: str

    def __str__(self) -> str:
        turned = ", and turned back to heliocentric" if self.frame == "cmb" else ""
        return f"{self.heading.name!r}, {_WORDS[self.frame]} ({self.reason}){turned}"


def redshift_column(
    table: RawTable, roles: Mapping[str, Heading], flag: str | None
) -> RedshiftColumn:
    """Choose among a table's redshifts: the user's own choice, then the ``flag``'s frame."""
    order = [f"z_{flag}", "redshift"] if flag else []
    order += ["z_helio", "z_cmb", "redshift", "z_corrected"]
    found = [roles[role] for role in order if role in roles]
    if not found:
        raise InputError(
            f"{table.label} has no host redshift among its columns: {listing(table.columns, 30)}. "
            f"Name it with {column_option('z_helio')}, or {column_option('z_cmb')}."
        )
    heading = next((each for each in found if each.chosen_by_user), found[0])
    spelled = host_heading(heading.name).role
    if spelled == "z_corrected":
        raise InputError(
            f"{table.label}: by its name, {heading.name!r} has been corrected for the hosts' own "
            "motions. That takes our motion out too, by a model of the flows, and cannot be "
            "undone. Give the redshifts as they were measured, in a column z_helio."
        )
    for each in (heading, roles.get("redshift_error")):
        if each is not None and each.unit is not None:
            raise InputError(
                f"{table.label}: column {each.name!r} is in {each.unit!r}, and a redshift has no "
                f"unit. Divide any km/s by {sky.SPEED_OF_LIGHT}, and take the unit off the column."
            )

    claims = {
        "stated in the file": _frame_of(spelled),
        "as you named it": _frame_of(heading.role) if heading.chosen_by_user else None,
        str(option("--redshift-frame", flag)): flag,
    }
    frames = {reason: frame for reason, frame in claims.items() if frame}
    if not frames:
        raise InputError(
            f"{table.label} does not say which frame {heading.name!r} is in, and the two differ by "
            f"the very motion that is sought. Pass {_HELIO} if the redshifts are as measured, or "
            f"{_CMB} if the CMB's dipole was taken out. Or call the column z_helio or z_cmb."
        )
    if len(set(frames.values())) > 1:
        both = " and ".join(f"{_WORDS[frame]} ({reason})" for reason, frame in frames.items())
        raise InputError(
            f"{table.label}: {heading.name!r} would be both {both}. Correct the option or the "
            "heading."
        )
    reason, frame = next(iter(frames.items()))
    return RedshiftColumn(heading, frame, reason)


def _frame_of(role: str | None) -> str | None:
    return role.removeprefix("z_") if role in ("z_helio", "z_cmb") else None


def require_redshifts(label: str, heading: Heading, redshift: Array) -> None:
    """Refuse a column that is empty, or holds velocities."""
    if np.isnan(redshift).all():
        raise InputError(
            f"{label}: column {heading.name!r} holds no numbers. Fill it with the hosts' "
            f"redshifts, or name another with {column_option('z_helio')}."
        )
    if (median := np.nanmedian(redshift)) > HIGHEST_REDSHIFT:
        raise InputError(
            f"{label}: the median of {heading.name!r} is {median:.4g}, which is no redshift. If "
            f"it is cz in km/s, divide it by {sky.SPEED_OF_LIGHT}."
        )


def heliocentric(redshift: Array, frame: str, direction: Array) -> Array:
    """Undo 1 + z_cmb = (1 + z_helio) delta, where delta is that of the CMB's velocity."""
    if frame == "helio":
        return redshift
    return (1 + redshift) / observed_doppler_factor(sky.cmb_velocity(), direction) - 1


def require_consistent(label: str, helio: Array, cmb: Array, direction: Array) -> None:
    """Refuse redshifts in both frames that do not differ by the CMB's dipole."""
    known = (np.minimum(helio, cmb) > 0) & (np.maximum(helio, cmb) < HIGHEST_REDSHIFT)
    if known.sum() < 3:
        return
    expected = np.log(observed_doppler_factor(sky.cmb_velocity(), direction[:, known]))
    found = np.log((1 + cmb[known]) / (1 + helio[known]))
    share = expected @ found / (expected @ expected)
    error = np.std(found - share * expected, ddof=1) / np.linalg.norm(expected)
    if abs(share - 1) > max(0.5, _SIGMAS * error):
        raise InputError(
            f"{label}: its heliocentric and CMB-frame redshifts differ by {share:z.2f} times the "
            "CMB's dipole, and not by 1. So a heading is wrong, or the positions are. Mend that, "
            f"or leave out the wrong column, as with {column_option('z_cmb', None)}."
        )
