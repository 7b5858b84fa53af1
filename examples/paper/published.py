"""The numbers that Grimm et al. (2023) print, and the layout of their two error tables."""

from collections.abc import Mapping

import numpy as np

import dipole_infer
from dipole_infer import AlphaPrior, Measurement, Moments, PopulationMeasurement

ESTIMATORS = ("count", "distance", "chirp_mass")
ALPHAS = {"bbh": (1.0, 1.0, 1.0), "bns": (1.08, 0.94, 0.98)}
# The paper does not print its populations' moments. Its tables follow from these.
MOMENTS = {"bbh": Moments(0.734, 0.80, 0.51), "bns": Moments(0.644, 0.427, 0.79)}
SPEEDS = {"CMB": 1.23e-3, "AGN": 6e-3}
ROWS = [(name, events) for name in SPEEDS for events in (10**5, 10**6, 10**7)]
COLUMNS = {f"{kind}:{name}": [f"{kind}:{name}"] for kind in ALPHAS for name in ESTIMATORS} | {
    "BBH": ["bbh"],
    "BNS": ["bns"],
    "All": ["bbh", "bns"],
    "Top 3": ["count", "bns:chirp_mass"],
}
WIDTHS = (0.1, 0.2, 0.5)

# The error on v/c, in per cent: with known alphas, and then with BNS alphas of each width.
KNOWN = np.array(
    [
        [223, 327, 356, 206, 305, 194, 178, 139, 110, 119],
        [70, 103, 113, 65, 96, 61, 56, 44, 35, 38],
        [22, 33, 36, 21, 30, 19, 18, 14, 11, 12],
        [46, 67, 73, 42, 63, 40, 36, 29, 23, 24],
        [14, 21, 23, 13, 20, 13, 12, 9, 7, 8],
        [5, 7, 7, 4, 6, 4, 4, 3, 2, 2],
    ]
)
UNCERTAIN = np.array(
    [[110, 110, 112], [35, 36, 40], [12, 13, 16], [23, 24, 28], [8, 9, 11], [3, 3, 4]]
)


def error_tables(
    moments: Mapping[str, Moments], alphas: Mapping[str, tuple[float, ...]]
) -> tuple[np.ndarray, np.ndarray]:
    """Compute both tables, in per cent, for populations with these moments and alphas."""
    fixed = {name: AlphaPrior.fixed(ESTIMATORS, values) for name, values in alphas.items()}
    loose = [fixed | {"bns": fixed["bns"].with_relative_width(width)} for width in WIDTHS]
    rows = []
    for name, events in ROWS:
        both = Measurement(
            {kind: PopulationMeasurement.from_moments(events, m) for kind, m in moments.items()}
        )
        cases = [(both.select(kept), fixed) for kept in COLUMNS.values()] + [
            (both, a) for a in loose
        ]
        velocity = np.array([0, 0, SPEEDS[name]])
        rows.append(
            [100 * dipole_infer.fisher_sigma(*case, velocity) / SPEEDS[name] for case in cases]
        )
    table = np.array(rows)
    return table[:, : len(COLUMNS)], table[:, len(COLUMNS) :]
