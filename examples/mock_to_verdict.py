"""Simulate a catalogue, write it, fit it, and look at the result.

Usage: python mock_to_verdict.py [OUTPUT_FOLDER]
"""

import sys
from pathlib import Path

import arviz as az

import dipole_infer

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "run")

mock = dipole_infer.simulate(model="et-2ce", years=10, velocity="agn", seed=1)
dipole_infer.write_catalogue(mock, folder / "events.parquet", metadata=mock.truth())

fit = dipole_infer.fit(folder / "events.parquet", model="et-2ce")
print(fit)
print(az.summary(fit.to_arviz(), var_names=["beta", "alpha"], round_to=5))

fit.save(folder, report=False)
dipole_infer.plot_sky(fit, frame="galactic").savefig(folder / "sky.pdf")
