"""Catalogues whose information is an illusion: narrow cuts, and distances read off the masses.

Each must give the true speed with pulls of width 1, or be flagged.

Usage: python false_information.py [cuts] [slices] [medians]
"""

import sys

import numpy as np

import dipole_infer
import posterior_medians
from cut_catalogues import BETA, held, judged, redshift_slices
from dipole_infer.api.refit import combined_runs
from dipole_infer.config.options import MeasureOptions
from dipole_infer.estimators.measure import measure_events
from dipole_infer.estimators.summing.totals import streamed
from dipole_infer.results.warnings.about_response import LEAST_WIDTH
from support import APEX

REALISATIONS = 100
TRUTH = BETA * APEX
# Each variable's lower limit, and its upper ones.
RANGES = {
    "distance": (10_000, [10_200, 11_000, 11_500, 12_000, 14_000]),
    "chirp_mass": (30, [33, 36, 40, 50]),
    "redshift": (1, [1.02, 1.1, 1.3]),
    "chirp_mass_source": (8, [8.3, 9, 10]),
    "total_mass": (60, [66, 80, 100]),
    "total_mass_source": (20, [21, 25]),
    "mass_1": (40, [44, 60]),
    "mass_2": (20, [22, 30]),
    "mass_1_source": (10, [10.5, 13]),
    "mass_2_source": (7, [7.3, 9]),
    "mass_ratio": (0.7, [0.72, 0.9]),
    "snr": (40, [41, 50]),
}
VARIANTS = {
    "optimal weights": {"weights": "optimal"},
    "empirical covariance": {"covariance": "empirical"},
}
VARIED = ("10000<distance<11000", "10000<distance<12000", "10000<distance<14000")
HEADING = "Noise's share | Uncorrected speed | Flagged | Speed of the rest | Their pulls"


def year_of_bbh(seed):
    return held(dipole_infer.simulate(events={"bbh": 75_000}, velocity=BETA, seed=seed))


def outcome(measurement):
    """Return the speed with no guard, and then what `judged` says."""
    alphas = dipole_infer.make_priors(measurement).alphas
    velocity, _ = dipole_infer.combined_estimator(measurement, alphas)
    return velocity @ TRUTH / BETA**2, *judged(measurement, TRUTH)


def print_row(label, outcomes):
    raw, flagged, share, speed, pulls = map(np.array, zip(*outcomes, strict=True))
    cells = [f"{np.median(share):.3f}", f"{raw.mean():.2f}", f"{flagged.mean():.0%}", "", ""]
    if (passed := ~flagged).any():
        error = speed.std() / np.sqrt(passed.sum())
        width = np.sqrt(np.mean(pulls[passed] ** 2))
        cells[3] = f"{speed[passed].mean():.2f} ± {error:.2f}"
        cells[4] = f"{width:.2f} ± {(6 * passed.sum()) ** -0.5:.2f}"
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


def cuts():
    cases = {
        f"`{low}<{name}<{high}`": {"cuts": f"{low}<{name}<{high}"}
        for name, (low, highs) in RANGES.items()
        for high in highs
    }
    for variant, options in VARIANTS.items():
        cases |= {f"`{cut}`, {variant}": {"cuts": cut} | options for cut in VARIED}
    model, outcomes = dipole_infer.load_model(), {label: [] for label in cases}
    for seed in range(REALISATIONS):
        reduce = streamed(year_of_bbh(seed), threads=1)
        for label, options in cases.items():
            # As `measure` would, less the checks that have no bearing on the speed.
            chosen = MeasureOptions(**options)
            measurement = measure_events(reduce, model, chosen, inspect=False, sign_flips=False)
            outcomes[label].append(outcome(measurement))
    print(f"| Kept | {HEADING} |\n" + "|---" * 6 + "|")
    for label, found in outcomes.items():
        print_row(label, found)


def slices():
    joined = (
        combined_runs(redshift_slices(year_of_bbh(seed)), None, None)[0]
        for seed in range(REALISATIONS // 2)
    )
    print_row("Twenty slices of redshift, combined", list(map(outcome, joined)))


def medians():
    alphas = {"bns": dipole_infer.AlphaPrior.fixed(("count", "distance", "chirp_mass"), [1, 1, 1])}
    limit = LEAST_WIDTH * dipole_infer.load_model().populations["bns"].errors.distance

    def measured(masses, prior, events, seed):
        return dipole_infer.measure(posterior_medians.catalogue(masses, prior, events, TRUTH, seed))

    def is_flagged(measurement):
        width = measurement.populations["bns"].distance_width
        return width is not None and width.upper < limit

    def speed(measurement):
        velocity, covariance = dipole_infer.combined_estimator(measurement, alphas)
        return f"{velocity @ TRUTH / BETA**2:.2f} ± {covariance[0, 0] ** 0.5 / BETA:.2f}"

    print(
        "| Masses | Prior | Width | Speed | Without distances | Flagged of 20: 300; 1000; 10,000 |"
    )
    for masses in posterior_medians.MASSES:
        for prior in (*posterior_medians.SAFE_PRIORS, "population"):
            large = measured(masses, prior, 400_000, seed=0)
            flagged = [
                sum(is_flagged(measured(masses, prior, events, seed)) for seed in range(20))
                for events in (300, 1000, 10_000)
            ]
            width = f"{large.populations['bns'].distance_width.estimate:.2f}"
            speeds = f"{speed(large)} | {speed(large.select(['count', 'chirp_mass']))}"
            print(f"| {masses} | {prior} | {width} | {speeds} | {flagged} |", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("cuts", "slices", "medians"):
        {"cuts": cuts, "slices": slices, "medians": medians}[part]()
