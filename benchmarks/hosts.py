"""The long checks of hosts: pulls in flow fields, errors, few hosts, forecasts and calibration."""

import numpy as np
from scipy import stats

import dipole_infer
from dipole_infer.estimators.hosts.measurement import LARGEST_SLOPE_ERROR
from dipole_infer.physics.host_settings import HostSettings
from dipole_infer.results.warnings.about_hosts import LEAST_THREE_SIGMA
from dipole_infer.studies.future_hosts import FutureHosts
from flow_fields import CASES, flow_field
from hosts_support import COSMOLOGY, measured, mock_hosts, model_with, pulls_in
from support import AGN, APEX

FIELDS = 5


def rms(covariance):
    return 1e4 * np.sqrt(np.trace(covariance) / 3)


def pulls():
    runs = {case: (case, {}) for case in CASES}
    runs["CMB speed, no flows in the fit"] = (
        "CMB speed",
        {"flows": False, "velocity_dispersion": 340},
    )
    found = {label: [] for label in runs}
    for seed in range(10, 10 + FIELDS):
        field = flow_field(seed)
        for label, (case, settings) in runs.items():
            found[label].append(pulls_in(field, case, seed, **settings))
    print("| Case | Mean pull, along the apex | Width |\n|---|---|---|")
    for label, parts in found.items():
        whole = np.vstack(parts)
        print(f"| {label} | {(whole @ APEX).mean():.2f} | {whole.std():.2f} |")
    print(f"Errors: {len(whole) ** -0.5:.3f} and {(2 * whole.size) ** -0.5:.3f}.\n", flush=True)


def errors():
    print("| Hosts | Within z | Error | At rest | With flows | Forecast |\n" + "|---" * 6 + "|")
    for z_max, error, counts in (
        (0.1, 0.01, [39]),
        (0.1, 0.02, [30, 100, 1000, 8000]),
        (0.3, 0.1, [100, 1000, 8000]),
    ):
        settings = HostSettings(per_year=1, z_max=z_max, distance_error=error)
        future = FutureHosts.of(COSMOLOGY, settings, seed=0)
        for count in counts:
            seeds = range(200 if count <= 100 else 20 if count <= 1000 else 2)
            tables = [mock_hosts(count, "cmb", s, z_max=z_max, distance_error=error) for s in seeds]
            cells = [
                np.median([rms(measured(table, **fitted).fit.covariance) for table in tables])
                for fitted in ({"flows": False, "velocity_dispersion": 10}, {})
            ]
            cells.append(np.median(list(map(rms, future.covariances(count)))))
            numbers = " | ".join(f"{cell:#.3g}" for cell in cells)
            print(f"| {count} | {z_max} | {error:.0%} | {numbers} |", flush=True)


def few_hosts():
    print("\n| Hosts | Error | Refused | Flagged | Else: 90% covers | Beyond 3 sigma |")
    print("|---" * 6 + "|")
    for count, error in ((8, 0.02), (12, 0.02), (7, 0.1), (10, 0.15), (20, 0.15), (50, 0.3)):
        p_values, flagged, mocks = [], 0, 1000
        for seed in range(mocks):
            try:
                fit = measured(mock_hosts(count, seed=seed, distance_error=error)).fit
            except dipole_infer.InputError:
                continue
            offset = fit.velocity - AGN * APEX
            if fit.monopole_sd[1] > LARGEST_SLOPE_ERROR or fit.three_sigma < LEAST_THREE_SIGMA:
                flagged += 1
            else:
                p_values.append(stats.chi2(3).sf(offset @ np.linalg.solve(fit.covariance, offset)))
        refused, p_values = mocks - flagged - len(p_values), np.array(p_values)
        shares = (
            refused / mocks,
            flagged / mocks,
            (p_values > 0.1).mean(),
            (p_values < 0.003).mean(),
        )
        print(f"| {count} | {error:.0%} |", " | ".join(f"{x:.1%}" for x in shares), "|", flush=True)


if __name__ == "__main__":
    pulls()
    errors()
    few_hosts()
    print(dipole_infer.calibrate(model=model_with(per_year=30)))
