"""What optimal weights gain, and whether their error bars are true.

Usage: python optimal_weights.py [REALISATIONS]. Given a number, it makes only the second table.
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

import dipole_infer
from cut_catalogues import held
from dipole_infer._support.campaign import Campaign
from dipole_infer.estimators.kinematics import under_kinematics
from dipole_infer.simulation.mock import Scenario
from dipole_infer.studies.mocks import measure_realisation, realisation_seed

MODEL = dipole_infer.load_model("et-2ce")
VELOCITY = 6e-3 * np.array([-0.6, 0.0, 0.8])
# The weights, and the columns that they are not shown.
ROWS = {
    "the paper's": ("paper", ()),
    "distance and mass": ("optimal", ("mass_ratio", "snr")),
    "and mass ratio": ("optimal", ("snr",)),
    "and SNR": ("optimal", ()),
}


def information(model: str, kind: str) -> dict[tuple[str, str], float]:
    """Return the information per event. Cross-fitting makes every event fresh to its weights."""
    chunks = list(dipole_infer.simulate(model=model, events={kind: 1e6}, velocity=0, seed=1))
    table = {}
    for label, (weights, hidden) in ROWS.items():
        catalogue = held(replace(chunk, **dict.fromkeys(hidden)) for chunk in chunks)
        measurement = dipole_infer.measure(catalogue, model=model, weights=weights)
        alphas = dipole_infer.make_priors(measurement).alphas
        for kinematics in ("paper", "full"):
            read = under_kinematics(measurement, kinematics)
            variance = np.trace(dipole_infer.combined_estimator(read, alphas)[1]) / 3
            table[label, kinematics] = 3 / (measurement.events * variance)
    return table


def print_gains() -> None:
    print("| Kinematics | Weights | BBH | BNS | Narrow BNS | Time for the same error |")
    print("|---|---|---|---|---|---|")
    columns = (("et-2ce", "bbh"), ("et-2ce", "bns"), ("et-2ce-narrow", "bns"))
    tables = [information(*column) for column in columns]
    yearly = [selection.events_per_year() for selection in MODEL.selections().values()]
    reference = np.dot(yearly, [table["the paper's", "paper"] for table in tables[:2]])
    for kinematics in ("paper", "full"):
        for label in ROWS:
            values = [table[label, kinematics] for table in tables]
            cells = " | ".join(f"{value:.2f}" for value in values)
            time = reference / np.dot(yearly, values[:2])
            print(f"| {kinematics} | {label} | {cells} | {time:.3f} |", flush=True)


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
    cases = [(name, events) for events in (10_000, 120_000) for name in universes]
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
        passed &= abs(width - 1) < 3 / np.sqrt(2 * pulls.size) and bias < 3
    return passed


if __name__ == "__main__":
    if len(sys.argv) < 2:
        print_gains()
    sys.exit(int(not print_pulls(int(sys.argv[1]) if len(sys.argv) > 1 else 500)))
