"""All that a fit, its checks and its figure need to know about the hosts."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import Notice
from dipole_infer.catalogue.events import Reading
from dipole_infer.config.constraints import Constraint
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.host_settings import HostSettings
from dipole_infer.physics.hosts import HostTable

HOSTS = "hosts"  # the name of their block
# The response goes as 1 + b, so an error in the monopole's slope b rescales the velocity and its
# error. The Gaussian leaves that out, and beyond this it matters.
LARGEST_SLOPE_ERROR = 0.25


class Residuals(NamedTuple):
    """What some hosts, or bins of them, say of our motion towards themselves.

    Attributes:
        angle: From the apex that the hosts give, in degrees.
        speed: n.v over c: the best fit's, plus the residual over its response.
        sd: Its standard deviation, with the flows.
    """

    angle: Array
    speed: Array
    sd: Array


class HostFit(NamedTuple):
    """The best fit to the ``m`` hosts that are used.

    Attributes:
        velocity: Over c, ICRS, shape ``(3,)``.
        covariance: Its own, with the monopole integrated out, shape ``(3, 3)``.
        monopole: (a, b): the mean of ln(d / D), and its slope with ln D.
        monopole_sd: Theirs.
        chi_squared: Of the residuals, with m - 5 degrees of freedom.
        three_sigma: The significance, by the exact chi-squared, of velocities that the Gaussian
            puts at three sigma. It is the least along the Gaussian's axes.
        pulls: Each residual over its own standard deviation, shape ``(m,)``.
        depth: The distance within which the hosts have nine tenths of their weight, in Mpc.
    """

    velocity: Array
    covariance: Array
    monopole: Array
    monopole_sd: Array
    chi_squared: float
    three_sigma: float
    pulls: Array
    depth: float


@dataclass(frozen=True, eq=False)
class HostMeasurement:
    """Hosts, and the Gaussian on the velocity that they give.

    Attributes:
        table: All that were given, even under ``z_min``. Hosts share their flows, so those of two
            fits can be combined only by fitting them again as one table.
        reading: How they were read.
        settings: Those that they were fitted under.
        cosmology: Likewise.
        each: The residual of each host that is used.
        binned: Their weighted means, in bins of angle.
    """

    table: HostTable
    reading: Reading
    settings: HostSettings
    cosmology: Cosmology
    fit: HostFit
    each: Residuals
    binned: Residuals

    @property
    def used(self) -> HostTable:
        """The hosts that are fitted."""
        return far_enough(self.table, self.settings)

    def as_constraint(self) -> Constraint:
        """Return their Gaussian. A density dipole moves no host off the Hubble relation."""
        return Constraint(HOSTS, self.fit.velocity, self.fit.covariance, frame="icrs")

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON. Floats survive the round trip exactly."""
        results = {
            name: {key: np.asarray(value).tolist() for key, value in part._asdict().items()}
            for name, part in (("fit", self.fit), ("each", self.each), ("binned", self.binned))
        }
        return results | {
            "table": self.table.to_dict(),
            "inputs": self.reading.inputs,
            "notes": self.reading.notes,
            "warnings": [vars(warning) for warning in self.reading.warnings],
            "settings": self.settings.model_dump(exclude_none=True),
            "cosmology": self.cosmology.model_dump(),
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "HostMeasurement":
        """Invert `to_dict`."""

        def arrays(name: str) -> dict[str, Any]:
            parts = values[name].items()
            return {key: np.array(part) if isinstance(part, list) else part for key, part in parts}

        warnings = [Notice(**warning) for warning in values["warnings"]]
        return cls(
            HostTable.from_dict(values["table"]),
            Reading(values["inputs"], values["notes"], warnings),
            HostSettings.checked(values["settings"], "The hosts' settings"),
            Cosmology.checked(values["cosmology"], "The hosts' cosmology"),
            HostFit(**arrays("fit")),
            Residuals(**arrays("each")),
            Residuals(**arrays("binned")),
        )


def far_enough(table: HostTable, settings: HostSettings) -> HostTable:
    """Return the hosts that are not under ``z_min``."""
    return table.select(table.redshift >= settings.z_min)
