"""What optimal weights gain, and whether their error bars are true.

Usage: python optimal_weights.py [REALISATIONS]
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

import dipole_infer
from dipole_infer._support.campaign import Campaign
from dipole_infer.simulation.mock import Scenario
from dipole_infer.studies.mocks import measure_realisation, realisation_seed

MODEL = dipole_infer.load_model("et-2ce")
VELOCITY = 6e-3 * np.array([-0.6, 0.0, 0.8])


def information(model: str, kind: str, weights: str, with_ratio: bool) -> float:
    """Return the information per event. Cross-fitting makes every event fresh to its weights."""
    mock = dipole_infer.simulate(model=model, events={kind: 1e6}, velocity=0, seed=1)
    catalogue = dipole_infer.Catalogue(
        lambda _: (chunk if with_ratio else replace(chunk, mass_ratio=None) for chunk in mock)
    )
    measurement = dipole_infer.measure(catalogue, model=model, weights=weights)
    alphas = dipole_infer.make_priors(measurement, model=model).alphas
    return 3 / (measurement.events * dipole_infer.combined_estimator(measurement, alphas)[1][0, 0])


def print_gains() -> None:
    print("| Weights | BBH | BNS | Narrow BNS | Time for the same error |\n|---|---|---|---|---|")
    columns = (("et-2ce", "bbh"), ("et-2ce", "bns"), ("et-2ce-narrow", "bns"))
    yearly = [selection.events_per_year() for selection in MODEL.selections().values()]
    rows = {
        "the paper's": ("paper", False),
        "distance and mass": ("optimal", False),
        "and mass ratio": ("optimal", True),
    }
    rates = []
    for label, options in rows.items():
        values = [information(*column, *options) for column in columns]
        rates.append(np.dot(yearly, values[:2]))
        cells = " | ".join(f"{value:.2f}" for value in values)
        print(f"| {label} | {cells} | 1/{rates[-1] / rates[0]:.3f} |", flush=True)


def other_universe() -> dipole_infer.Model:
    """Return masses and rates unlike those that the fits assume."""
    bbh, bns = MODEL.populations["bbh"], MODEL.populations["bns"]
    rate = bbh.rate.replace(gamma=1.7, z_peak=2.5, kappa=4.0)
    heavy = bbh.masses.replace(slope=2.5, peak_mean=40.0, peak_weight=0.08)
    populations = {
        "bbh": bbh.replace(rate=rate, masses=heavy),
        "bns": bns.replace(rate=rate, masses=bns.masses.replace(minimum=1.1, maximum=2.0)),
    }
    return MODEL.replace(populations=populations)


def best_fit(scenario: Scenario, seed: int, index: int) -> list[list[float]]:
    measurement = measure_realisation(scenario, realisation_seed(seed, index), MODEL, "optimal")
    velocity, covariance = dipole_infer.combined_estimator(
        measurement, dipole_infer.make_priors(measurement).alphas
    )
    return [velocity.tolist(), np.sqrt(np.diag(covariance)).tolist()]


def print_pulls(realisations: int) -> bool:
    print(
        "\n| Universe | Events | Scatter over claimed error | Largest bias (standard errors) "
        "| Recovered speed over true |\n|---|---|---|---|---|"
    )
    passed = True
    universes = {"the model's": MODEL, "another": other_universe()}
    cases = [(name, events) for events in (10**4, 10**6) for name in universes]
    for seed, (name, events) in enumerate(cases):
        bbh = round(events * 3 / 7)  # the paper's yearly mix
        scenario = Scenario(
            universes[name], {"bbh": bbh, "bns": events - bbh}, VELOCITY, np.zeros(3)
        )
        with Campaign(["weights", scenario.to_dict(), seed], None) as campaign:
            results = np.array(campaign.run(name, partial(best_fit, scenario, seed), realisations))
        pulls = (results[:, 0] - VELOCITY) / results[:, 1]
        width, bias = (
            np.sqrt(np.mean(pulls**2)),
            np.abs(pulls.mean(axis=0)).max() * np.sqrt(realisations),
        )
        ratio = results[:, 0] @ VELOCITY / (VELOCITY @ VELOCITY)
        speed = f"{ratio.mean():.3f} +- {ratio.std() / np.sqrt(realisations):.3f}"
        print(f"| {name} | {events:,} | {width:.3f} | {bias:.1f} | {speed} |", flush=True)
        passed &= abs(width - 1) < 0.06 and bias < 3
    return passed


if __name__ == "__main__":
    print_gains()
    sys.exit(int(not print_pulls(int(sys.argv[1]) if len(sys.argv) > 1 else 500)))
