"""What the guards make of mocks that have nothing wrong with them."""

import numpy as np

import dipole_infer
from cut_catalogues import held
from dipole_infer.inference.quadrature import posterior_on_grid
from dipole_infer.results.agreement import Allowance
from dipole_infer.results.checks import other_kinematics
from dipole_infer.results.odd_structure import odd_structure
from dipole_infer.results.shells import shell_velocities


def p_values(events: int, beta: float, uneven: bool, seed: int) -> dict[str, float]:
    """Return each guard's statistic for one mock."""
    counts = {"bbh": 3 * events // 7, "bns": 4 * events // 7}
    mock = dipole_infer.simulate(events=counts, velocity=beta, kinematics="full", seed=seed)
    random = np.random.default_rng(seed)

    def exposed(chunk):  # four times as many events at the poles as on the equator
        return chunk.select(4 * random.random(len(chunk)) < 1 + 3 * chunk.direction[2] ** 2)

    catalogue = held(map(exposed, mock) if uneven else mock)
    measurement = dipole_infer.measure(catalogue, kinematics="full", shells=3)
    priors = dipole_infer.make_priors(measurement)
    posterior = posterior_on_grid(measurement, priors)
    allowance = Allowance.of(priors.dipole, posterior.likelihood)
    odd = odd_structure(measurement.survey.sky_counts)
    return {
        "edges": sum(len(part.cuts) for part in measurement.populations.values()),
        "gaps": sum(warning.code == "uncorrected-cut" for warning in measurement.reading.warnings),
        "odd": min(odd.p_octupole, odd.p_patches),
        "shells": shell_velocities(measurement, allowance).p_value,
        "kinematics": other_kinematics(measurement, priors),
    }
