"""Do a user's own tables give the right alphas, forecasts and velocity? It fails on a missed check.

The tables come from tests/own_tables.py, which uses nothing of the package. A network with sites
builds a bank for its table, which takes two CPU minutes.

Usage: python user_tables.py [formula] [velocity] [banks]

The last builds 24 banks, so it runs only when named.
"""

import sys

import numpy as np

import dipole_infer
import own_tables
from support import AGN, APEX, best_fit

ROWS = 1_000_000
AREAS = {"tight": 5, "wide": 60_000}  # 90% areas in square degrees, at an SNR of 10
SPEED, EVENTS = 0.03, 30_000_000
REALISATIONS, SMALL_TABLE = 300, 6000
BANKS = 12


def formula():
    """Set a table of a model's own BNS beside its formula.

    With sky posteriors, each has a bank of its own, so their alphas differ by the banks' errors,
    and their forecasts with them.
    """
    print("| Model | BNS from | Alphas | With sky posteriors | Events a year | Error on v/c |")
    print("|---" * 6 + "|")
    for name in ("et-2ce", "et-2l", "et-2ce-sites"):
        model = dipole_infer.load_model(name)
        own = model.populations["bns"]
        table = {"sources": own_tables.sources(ROWS, 0), "years": own_tables.years_of(ROWS)}
        results = []
        for label, entry in (("the formula", own), ("a table", table | {"errors": own.errors})):
            chosen = model.replace(populations={"bns": entry})
            alone = dipole_infer.alpha_priors(chosen)["bns"]
            localised = dipole_infer.alpha_priors(chosen, with_posteriors=True)["bns"]
            summary = dipole_infer.forecast(model=chosen, years=10, realisations=20).summary
            events, sigma = summary["events"]["bns"] / 10, summary["fisher"]["sigma_beta"]
            cells = [", ".join(f"{a:.3f}" for a in prior.fiducial) for prior in (alone, localised)]
            print(f"| {name} | {label} | {' | '.join(cells)} | {events:,.0f} | {sigma:.3e} |")
            from_bank = localised.sd**2 - alone.sd**2
            results.append((alone.fiducial, localised.fiducial, from_bank, [events, sigma]))
        alphas, localised, variances, figures = map(np.array, zip(*results, strict=True))
        yield np.ptp(alphas, axis=0).max() < 0.01
        from_banks = np.sqrt(variances.sum(axis=0))
        yield (np.ptp(localised, axis=0) < 0.01 + 3 * from_banks).all()
        # The counts respond as 2 alpha + 1, and give most of the information.
        allowed = 0.03, max(0.03, 3 * from_banks[0] / (localised[0, 0] + 0.5))
        yield (np.abs(figures[1] / figures[0] - 1) < allowed).all()


def banks():
    """Tell a bank's noise from a bias: set many banks of et-2l's tables beside its formula's."""
    model = dipole_infer.load_model("et-2l")
    own, cosmology = model.populations["bns"], model.cosmology
    found = {"the formula": [], "a table": []}
    for seed in range(1, BANKS + 1):
        # A bank is seeded by all that it depends on, so the least change gives another.
        nudged = cosmology.replace(hubble_constant=cosmology.hubble_constant + 1e-6 * seed)
        table = {"sources": own_tables.sources(ROWS, seed), "years": own_tables.years_of(ROWS)}
        for label, entry in (("the formula", own), ("a table", table | {"errors": own.errors})):
            chosen = model.replace(populations={"bns": entry}, cosmology=nudged)
            alphas = dipole_infer.alpha_priors(chosen, with_posteriors=True)["bns"].fiducial
            summary = dipole_infer.forecast(model=chosen, years=10, realisations=20).summary
            found[label].append([*alphas, 1000 * summary["fisher"]["sigma_beta"]])

    rows = np.array(list(found.values()))  # (formula or table, bank, quantity)
    means, scatters = rows.mean(axis=1), rows.std(axis=1, ddof=1)
    print("| Mean (scatter) | Count | Distance | Chirp mass | Error on v/c (0.001) |")
    print("|---" * 5 + "|")
    for label, mean, scatter in zip(found, means, scatters, strict=True):
        cells = [f"{value:.3f} ({sd:.3f})" for value, sd in zip(mean, scatter, strict=True)]
        print(f"| {label} | {' | '.join(cells)} |")
    error = np.hypot(*scatters) / np.sqrt(BANKS)
    yield (np.abs(means[1] - means[0]) < 3 * error).all()


def table_of(kind, rows, seed):
    if kind == "sources":
        return own_tables.sources(rows, seed)
    return own_tables.detections(rows, seed, AREAS[kind])


def recovered(catalogue, model, axis, **reading):
    """Return the speed over the true one, and its error."""
    velocity, error = best_fit(dipole_infer.measure(catalogue, model=model, **reading), model)
    return velocity[axis] / SPEED, error[axis] / SPEED


def velocity():
    """Recover an injected velocity: from large mocks, from another simulator, and row by row."""
    print("| Table | Mock, equator | Mock, pole | Other code, pole | Width of the pulls |")
    print("|---" * 5 + "|")
    for kind in ("sources", *AREAS):
        table, found = table_of(kind, ROWS, 0), []
        for axis in (0, 2):
            true = SPEED * np.eye(3)[axis]
            mock = dipole_infer.simulate(
                catalogue=table, events={"bns": EVENTS}, velocity=true, seed=axis
            )
            found.append(recovered(mock, mock.scenario.model, axis))
        if kind in AREAS:
            parts = [own_tables.observed(5 * ROWS, seed, AREAS[kind], true) for seed in range(1, 6)]
            found.append(recovered(parts, mock.scenario.model, 2, measured_positions=True))

        # Each of these has a table of its own, and observes every row once.
        pulls = []
        for seed in range(REALISATIONS):
            mock = dipole_infer.simulate(
                catalogue=table_of(kind, SMALL_TABLE, seed), velocity="agn", seed=seed
            )
            best, error = best_fit(dipole_infer.measure(mock), mock.scenario.model)
            pulls.append((best - AGN * APEX) / error)
        cells = [f"{ratio:.3f} ± {error:.3f}" for ratio, error in found] + [""] * (3 - len(found))
        print(f"| {kind} | {' | '.join(cells)} | {np.std(pulls):.2f} |", flush=True)
        yield all(abs(ratio - 1) < 0.03 for ratio, _ in found)
        yield abs(np.std(pulls) - 1) < 3 / np.sqrt(2 * np.size(pulls))


if __name__ == "__main__":
    parts = {"formula": formula, "velocity": velocity, "banks": banks}
    passed = [met for part in sys.argv[1:] or ("formula", "velocity") for met in parts[part]()]
    sys.exit(None if all(passed) else "A check was missed.")
