"""Long checks of the localiser and the banks. It fails if one is missed.

Name some of table, calibration, own and maps to run those alone. The last needs the folder of the
public O3b sky maps in the environment variable O3B_SKYMAPS, and is skipped without it.
"""

import os
import sys

import numpy as np
from scipy import stats

import dipole_infer
from dipole_infer.physics.sites import local_axes
from dipole_infer.simulation.localisation import bank_store
from dipole_infer.simulation.localisation.bank import ERROR_ROWS, VECTOR_ROWS
from dipole_infer.simulation.scatter import located_events
from dipole_infer.simulation.simulator import Simulator
from prior_draws import localised_prior_draws

# The mean of m.n with every detector on, from a separate implementation by sequential Monte Carlo.
REFERENCE = {
    "lvk-o3": {"bbh": 0.65},
    "lvk-o5": {"bbh": 0.48},
    "et": {"bbh": 0, "bns": 0},
    "et-2l": {"bbh": 0.44, "bns": 0.30},
    "et-ce": {"bbh": 0.88, "bns": 0.80},
    "et-2ce-sites": {"bbh": 0.98, "bns": 0.94},
}
OWN_EVENTS = 20_000


def mean(values):
    return f"{values.mean():.3f} +- {stats.sem(values):.3f}"


def table():
    print("| Model | | Events a year | Alphas | m.n | Reference | m.m |")
    for name, references in REFERENCE.items():
        model = dipole_infer.load_model(name)
        detectors = [detector.replace(duty_cycle=None) for detector in model.network.detectors]
        model = model.replace(network=model.network.replace(detectors=detectors))
        for label, reference in references.items():
            selection, random = model.selections()[label], np.random.default_rng(0)
            simulator = Simulator("", selection, np.zeros(3), np.zeros(3))
            truth = simulator.detections(random, 1280 if reference else 32)
            vector = bank_store.own_entries(random, selection, truth)[VECTOR_ROWS]
            print(
                f"| {name} | {label} | {selection.events_per_year():.0f} | "
                f"{selection.alphas().round(3)} | {mean(vector[0])} | {reference} | "
                f"{mean((vector**2).sum(axis=0))} |"
            )
            yield abs(vector[0].mean() - reference) < 0.05


def calibration():
    print("| Model | Masses | SNR above | m.n | m.n - m.m | p of the distance ranks |")
    for name, masses, snr in (
        ("lvk-o3", (35, 30), 10),
        ("lvk-o3", (1.5, 1.3), 10),
        ("et-2l", (120, 100), 11),
        ("et-2l", (40, 30), 80),
        ("et-ce", (500, 400), 15),
        ("et-2ce-sites", (4, 3), 12),
    ):
        network = dipole_infer.load_model(name).network
        truth, posteriors = localised_prior_draws(network, masses, 1000, snr, seed=0)
        along = (posteriors.direction * truth).sum(axis=0)
        excess = along - (posteriors.direction**2).sum(axis=0)
        p_value = stats.kstest(posteriors.rank, "uniform").pvalue
        print(
            f"| {name} | {masses} | {snr} | {along.mean():.3f} | {mean(excess)} | {p_value:.2f} |"
        )
        yield abs(excess.mean()) < 3 * stats.sem(excess) and p_value > 0.003


def own():
    """Fit events that borrow nothing: each has data and a posterior of its own."""
    model, random = dipole_infer.load_model("lvk-o3"), np.random.default_rng(0)
    selection, velocity = model.selections()["bbh"], 0.1 * local_axes(0.3, 2.0)[0]
    simulator = Simulator("bbh", selection, velocity, np.zeros(3), model.kinematics)
    truth = simulator.detections(random, OWN_EVENTS)
    errors = bank_store.own_entries(random, selection, truth)[ERROR_ROWS]
    noise = random.standard_normal((2, OWN_EVENTS))
    events = located_events("bbh", selection.population.errors, truth, errors, noise)
    measurement = dipole_infer.measure(
        dipole_infer.Catalogue(lambda _: iter([events])), model=model
    )
    alphas = {"bbh": dipole_infer.make_priors(measurement).alphas["bbh"].with_relative_width(0)}
    found, covariance = dipole_infer.combined_estimator(measurement, alphas)
    sd = np.sqrt(np.diag(covariance))
    print(f"True {velocity.round(4)}, found {found.round(4)} +- {sd.round(4)}")
    yield (np.abs(found - velocity) < 3 * sd).all()


def maps():
    """Set the real O3b maps beside the bank. This only reports."""
    if "O3B_SKYMAPS" not in os.environ:
        print("Skipped the O3b maps.")
        return
    chunks = dipole_infer.read_catalogue(os.environ["O3B_SKYMAPS"], population="bbh")
    square = np.concatenate([(events.direction**2).sum(axis=0) for events in chunks])
    selection = dipole_infer.load_model("lvk-o3").selections()["bbh"]
    simulator, random = Simulator("", selection, np.zeros(3), np.zeros(3)), np.random.default_rng(0)
    ours = (simulator.measure(random, simulator.detections(random, 50_000)).direction ** 2).sum(
        axis=0
    )
    print(f"Mean of m.m: {mean(square)} for {len(square)} real maps, {ours.mean():.3f} for lvk-o3")
    yield from ()


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table, calibration, own, maps)}
    passed = [result for name in sys.argv[1:] or parts for result in parts[name]()]
    sys.exit(None if all(passed) else "A check was missed.")
