"""Which warnings the ready-made models raise about their own mocks, in whole fits.

Usage: python own_mocks.py [rates] [sizes]
"""

import sys
from collections import Counter

import dipole_infer

REALISATIONS = 200
EVENTS = {"bbh": 15_000, "bns": 15_000}
SPEEDS = (0.0, 0.01, 0.02, 0.03)  # from no dipole, through marginal ones, to a clear one
SIZES = (5, 12, 30, 100, 400, 3000, 100_000)
# These say that there are few events or few draws, and nothing against the model.
EXPECTED = {"prior-dominated", "prior-edge", "counts-only", "population-left-out", "not-converged"}


def raised(**mock):
    fit = dipole_infer.fit(dipole_infer.simulate(**mock), draws=50, warmup=50)
    return {warning.code for warning in fit.warnings} - EXPECTED


def listed(counts):
    return ", ".join(f"{code} {count}" for code, count in sorted(counts.items())) or "none"


def rates():
    print(f"| Model | Warnings in {REALISATIONS} mocks |\n|---|---|")
    for model in ("et-2ce", "et-2l", "et-2ce-sites"):
        counts = Counter()
        for seed in range(REALISATIONS):
            speed = SPEEDS[seed % len(SPEEDS)]
            counts.update(raised(model=model, events=EVENTS, velocity=speed, seed=seed))
        print(f"| {model} | {listed(counts)} |", flush=True)


def sizes():
    print(f"| Model | Warnings in mocks of {SIZES} events of each population |\n|---|---|")
    for number, name in enumerate(dipole_infer.model_names()):
        model, counts = dipole_infer.load_model(name), Counter()
        if model.network.one_site:
            continue
        for size in SIZES:
            try:
                events = dict.fromkeys(model.populations, size)
                found = raised(model=name, events=events, seed=1000 * number + size)
            except dipole_infer.InputError:  # too few of a handful of events were localised
                found = {"refused"}
            counts.update(f"{code} at {size}:" for code in found)
        print(f"| {name} | {listed(counts)} |", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("rates", "sizes"):
        {"rates": rates, "sizes": sizes}[part]()
