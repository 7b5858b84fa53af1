"""The false velocity from an error of timing or phase at one site. It fails on a missed check.

A fault moves the mean of the estimator y = (3/N) sum of u m by a vector s that is fixed in the
Earth. By the mirror symmetry of faulty_catalogues.py, a pool of n events gives it as

    s = (3/n) sum of [u m under the fault - u m under its opposite] / 2

The Earth's turning averages away all but s_z. Errors come from resampling the pool's events.

Name some of the models to run those alone. The posteriors take about 16 CPU minutes. They are kept
for the next run if --pools, or DIPOLE_INFER_POOLS, names a folder.
"""

import argparse
import os
import sys
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import stats

import dipole_infer
from faulty_catalogues import Fault, faulty_catalogue, pool_of

# The events of each population's pools, and the sites that are given faults. With two sites, a
# fault at one is the opposite fault at the other.
NETWORKS = {
    "et-2l": (8000, ["sardinia"]),
    "et-ce": (5000, ["hanford"]),
    "et-2ce-sites": (2800, ["sardinia", "hanford", "livingston"]),
}
# The pools' faults are large, to stand above the sampler's noise. Results are scaled down from them
# to these units: each has its name, its size in microseconds and degrees, and the pools' multiple.
UNITS = {"10 µs": (10.0, 0.0, 15), "1 degree": (0.0, 1.0, 6)}
YEARS = 10
TOLERATED = 1 / 3  # the bias, in units of sigma
RESAMPLES = 400
NONLINEARITY = 0.15  # what doubling a fault may change its shift for one unit by, beyond the noise
ESTIMATORS = ("count", "distance", "chirp_mass")

HEADINGS = {
    "velocity": "Model | Site | Fault | False v_z (0.001) | Sigma in ten years (0.001) "
    "| Fault for a third of sigma | Left if s is in the span (0.001)",
    "span": "Model | Site | Fault | Estimator | s_z (0.001) | Predicted s_z (0.001) "
    "| Predicted over true | Degrees out of the span | From noise alone | p of lying in it",
    "linearity": "Model | Site | Fault of the pools | Shift at twice that, over twice the shift",
    "catalogue": "Model | Site | Fault | v_z of its catalogue (0.001) | Expected "
    "| Speed along x, over true",
}


def pools_of(name, site, unit, folder, doubled=False):
    """Return each population's pool for one of the `UNITS`, and how many of those its fault is.

    A ``doubled`` fault is given only to the first quarter of the events.
    """
    (sources, _), (microseconds, degrees, multiple) = NETWORKS[name], UNITS[unit]
    events, multiple = (sources // 4, 2 * multiple) if doubled else (sources, multiple)
    fault = Fault(site, microseconds, degrees).times(multiple)
    selections = dipole_infer.load_model(name).selections()
    pools = {key: pool_of(part, fault, events, folder, sources) for key, part in selections.items()}
    return pools, multiple


def shifts(pool):
    """Return s for the paper's weights u = (1/2, 1 - d/d0, 1 - M/M0), shape ``(3, 3)``.

    The last axis is the Earth's. Errors of the measured masses average away, and are left out.
    """
    distance = 1 - pool.distance / pool.distance.mean()
    mass = 1 - pool.chirp_mass / pool.chirp_mass.mean()
    weights = np.array(np.broadcast_arrays(0.5, distance, mass))  # estimator, sign, event
    under_fault, under_opposite = 3 * np.einsum("ksn,san->ska", weights, pool.direction)
    return (under_fault - under_opposite) / (2 * len(pool.snr))


def resampled_shifts(pools, multiple):
    """Return s for one unit of fault, shape ``(1 + RESAMPLES, channels, 3)``.

    The first row is the result, and the others show its error. Pools of one size are resampled
    alike, so that those of the same sources can be compared row by row.
    """
    random, by_population = np.random.default_rng(0), []
    for pool in pools.values():
        size = len(pool.snr)
        draws = [np.arange(size), *random.integers(size, size=(RESAMPLES, size))]
        by_population.append([shifts(pool.select(rows)) for rows in draws])
    return np.concatenate(by_population, axis=1) / multiple


def best_fit(measurement):
    """Return the velocity that a fit finds at the alphas' prior means, and its covariance."""
    alphas = dipole_infer.make_priors(measurement).alphas
    return dipole_infer.combined_estimator(measurement, alphas)


def polar_gains(expected):
    """Return what the fitted v_z gains from each estimator's z component, shape ``(channels,)``."""
    gains = []
    for name, part in expected.populations.items():
        assert part.estimators == ESTIMATORS
        for row in np.eye(len(ESTIMATORS)):
            changed = replace(part, values=np.outer(row, [0, 0, 1]))
            populations = expected.populations | {name: changed}
            velocity, _ = best_fit(replace(expected, populations=populations))
            gains.append(velocity[2])
    return np.array(gains)


def predicted_polar(shift, baselines):
    """Return the z part of the vector in the span that best matches the x and y of each shift."""
    return shift[..., :2] @ np.linalg.pinv(baselines[:2]).T @ baselines[2]


def with_error(values, digits=2):
    """Format a result and its resamples' scatter, by quantiles since ratios have long tails."""
    low, high = np.quantile(values[1:], stats.norm.cdf([-1, 1]))
    return f"{values[0]:.{digits}f} ± {(high - low) / 2:.{digits}f}"


def tolerance(false_velocity, sigma, unit):
    """Format the fault that biases v_z by `TOLERATED`: a limit, if the bias is not resolved."""
    size, word = unit.split()
    bias, error = abs(false_velocity[0]), false_velocity[1:].std()
    allowed = float(size) * TOLERATED * sigma
    if bias < 2 * error:
        return f"over {allowed / (bias + 2 * error):.2g} {word}"
    return f"{allowed / bias:.2g} ± {allowed * error / bias**2:.1g} {word}"


def span_cells(shift, baselines):
    """Return the cells that say how well one estimator's s, ``(rows, 3)``, lies in the span."""
    normals = np.linalg.svd(baselines)[0][:, baselines.shape[1] :]
    outside = shift @ normals
    covariance = np.atleast_2d(np.cov(outside[1:].T))
    chi_squared = outside[0] @ np.linalg.solve(covariance, outside[0])
    inside = np.linalg.norm(shift[0] @ baselines)
    angle, from_noise = np.degrees(
        np.arctan2([np.linalg.norm(outside[0]), np.sqrt(np.trace(covariance))], inside)
    )
    polar, predicted = shift[:, 2], predicted_polar(shift, baselines)
    resolved = abs(polar[0]) > 3 * polar[1:].std()  # or else the ratio means nothing
    return [
        with_error(1e3 * polar),
        with_error(1e3 * predicted),
        with_error(predicted / polar) if resolved else "",
        f"{angle:.0f}",
        f"{from_noise:.0f}",
        f"{stats.chi2.sf(chi_squared, normals.shape[1]):.1g}",
    ]


def growth(pools, multiple, doubled):
    """Return the counts' shift under a doubled fault over twice that under the pools' own.

    Both are projected on the whole pools' shift. The shape is ``(1 + RESAMPLES,)``.
    """
    counts = slice(None, None, len(ESTIMATORS))
    along = np.array([shifts(pool)[0] for pool in pools.values()])
    same = {name: pool.select(slice(len(doubled[name].snr))) for name, pool in pools.items()}
    change = resampled_shifts(doubled, 2 * multiple) - resampled_shifts(same, multiple)
    return 1 + multiple * (change[:, counts] * along).sum(axis=(1, 2)) / (along**2).sum()


def catalogue_fit(model, pools, events):
    """Fit a `faulty_catalogue` that moves along x. Return v_z, its error, and v_x over true."""
    speed = 0.03
    catalogue = faulty_catalogue(model, pools, events, np.array([speed, 0, 0]), seed=0)
    velocity, covariance = best_fit(dipole_infer.measure(catalogue, model=model))
    error_x, _, error_z = np.sqrt(np.diag(covariance))
    return velocity[2], error_z, f"{velocity[0] / speed:.2f} ± {error_x / speed:.2f}"


def study(name, folder, tables):
    """Add one network's rows to the ``tables``, and yield whether each check is passed."""
    model = dipole_infer.load_model(name)
    baselines = model.network.baselines
    expected = dipole_infer.expected_measurement(model=model, years=YEARS)
    events = {label: part.events for label, part in expected.populations.items()}
    gains, sigma = polar_gains(expected), np.sqrt(best_fit(expected)[1][2, 2])

    for site, unit in ((site, unit) for site in NETWORKS[name][1] for unit in UNITS):
        pools, multiple = pools_of(name, site, unit, folder)
        assert list(pools) == list(events)
        shift = resampled_shifts(pools, multiple)
        false_velocity = shift[..., 2] @ gains
        left = false_velocity - predicted_polar(shift, baselines) @ gains
        cells = [with_error(1e3 * false_velocity, 3), f"{1e3 * sigma:.2f}"]
        cells += [tolerance(false_velocity, sigma, unit), with_error(1e3 * left, 3)]
        tables["velocity"].append([name, site, unit, *cells])

        # The last is the combination that gives v_z, applied to all three axes.
        combined = np.einsum("rka,k->ra", shift, gains)
        by_channel = dict(zip(expected.channels, shift.swapaxes(0, 1), strict=True))
        for channel, vector in (by_channel | {"combined": combined}).items():
            tables["span"].append([name, site, unit, channel, *span_cells(vector, baselines)])

        own_fault = f"{multiple} times {unit}"
        ratio = growth(pools, multiple, pools_of(name, site, unit, folder, doubled=True)[0])
        tables["linearity"].append([name, site, own_fault, with_error(ratio, 3)])
        yield abs(ratio[0] - 1) < NONLINEARITY + 3 * ratio[1:].std()

        # A real fit of the pools' own events must find what the gains predict. It takes its
        # responses from those few events, and so weighs them a little otherwise: allow 15%.
        found, error, speed = catalogue_fit(model, pools, events)
        foreseen = multiple * false_velocity[0]
        cells = [f"{1e3 * found:.1f} ± {1e3 * error:.1f}", f"{1e3 * foreseen:.1f}", speed]
        tables["catalogue"].append([name, site, own_fault, *cells])
        yield abs(found - foreseen) < 3 * error + 0.15 * abs(foreseen)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", help=f"some of {', '.join(NETWORKS)}")
    parser.add_argument("--pools", default=os.environ.get("DIPOLE_INFER_POOLS"), metavar="FOLDER")
    arguments = parser.parse_args()
    if unknown := set(arguments.models) - NETWORKS.keys():
        parser.error(f"{', '.join(unknown)} is not one of {', '.join(NETWORKS)}")

    tables, passed = defaultdict(list), []
    for name in arguments.models or NETWORKS:
        passed += study(name, arguments.pools, tables)
    for key, heading in HEADINGS.items():
        print(f"| {heading} |\n" + "|---" * (heading.count("|") + 1) + "|")
        print(*(f"| {' | '.join(row)} |" for row in tables[key]), "", sep="\n")
    sys.exit(None if all(passed) else "A check was missed.")


if __name__ == "__main__":
    main()
