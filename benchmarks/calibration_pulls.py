"""Do the tests find a calibration error, and does fitting its shift give the true velocity?

First for a constant shift in our mocks, and then for faults in the localiser's own data. Those need
the posteriors of calibration_faults.py, which are kept if DIPOLE_INFER_POOLS names a folder.

Usage: python calibration_pulls.py [constant] [localised]
"""

import os
import sys

import numpy as np

import dipole_infer
from calibration_faults import pools_of
from cut_catalogues import held
from dipole_infer.estimators.isotropy import SIGNIFICANCE
from faulty_catalogues import faulty_catalogue
from shifted_mocks import PAIRS, along_baseline, outcome, shifted
from support import AGN, APEX, CMB

SHIFT = 0.015  # radians
EVENTS = {"bbh": 30_000, "bns": 20_000}
# The model, the site, and the unit of the fault. Each fault is that of its pools.
FAULTS = [
    ("et-2l", "sardinia", "10 µs"),
    ("et-2l", "sardinia", "1 degree"),
    ("et-2ce-sites", "livingston", "10 µs"),
    ("et-2ce-sites", "livingston", "1 degree"),
]
HEADING = "Shift found | Mean pull of v_z, without | With | Width of all pulls, with | Of v_z"


def print_row(label, outcomes):
    tests, without, with_shift = zip(*outcomes, strict=True)
    without, with_shift = np.array(without), np.array(with_shift)
    fired = np.mean([each.no_shift.p_value < SIGNIFICANCE for each in tests])
    widths = np.sqrt([np.mean(with_shift**2), np.mean(with_shift[:, 2] ** 2)])
    numbers = [without[:, 2].mean(), with_shift[:, 2].mean(), *widths]
    print(f"| {label} | {fired:.0%} | {' | '.join(f'{n:.2f}' for n in numbers)} |", flush=True)


def constant(realisations=100):
    for model in PAIRS:
        mocks = (
            dipole_infer.simulate(model=model, events=EVENTS, velocity="agn", seed=seed)
            for seed in range(realisations)
        )
        moved = (shifted(mock, along_baseline(model, SHIFT)) for mock in mocks)
        print_row(f"{model}, constant", [outcome(each, model, AGN * APEX) for each in moved])


def localised(realisations=50):
    for name, site, unit in FAULTS:
        model = dipole_infer.load_model(name)
        pools, multiple = pools_of(name, site, unit, os.environ.get("DIPOLE_INFER_POOLS"))
        events = dipole_infer.simulate(model=name, years=2).scenario.events
        catalogues = (
            held(faulty_catalogue(model, pools, events, CMB * APEX, seed))
            for seed in range(realisations)
        )
        label = f"{name}, {multiple} times {unit} at {site}"
        print_row(label, [outcome(each, model, CMB * APEX) for each in catalogues])


if __name__ == "__main__":
    print(f"| Case | {HEADING} |\n" + "|---" * 6 + "|")
    for part in sys.argv[1:] or ("constant", "localised"):
        {"constant": constant, "localised": localised}[part]()
