"""The velocity in shells of distance. Motion is the same in all; local structure is not."""

import numpy as np

from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.assumptions import shell_alphas
from dipole_infer.inference.linear import LinearModel
from dipole_infer.results.agreement import Allowance, fit_groups
from dipole_infer.results.noisy_response import NoisyModel
from dipole_infer.results.summary import Shells


def shell_velocities(measurement: Measurement, allowance: Allowance) -> Shells:
    """Fit a velocity to each shell, and test that they agree, allowing for their overlap.

    Each shell is held to the rule of a whole fit, and loses any estimator that spoils it.
    """
    survey = measurement.survey
    in_shells = Measurement(survey.shells)
    linear = LinearModel.of(in_shells, shell_alphas(survey.shells, measurement))
    noisy = NoisyModel.of(in_shells, linear)
    labels = [name.partition("/")[0] for part in survey.shells.values() for name in part.estimators]
    channels = {
        shell: noisy.sound_channels([index for index, label in enumerate(labels) if label == shell])
        for shell in map(str, range(len(survey.shell_edges) - 1))
    }
    rows = {shell: noisy.rows(kept) for shell, kept in channels.items()}
    fits, agreement = fit_groups(linear, rows, allowance)
    ordered = [fits[shell] for shell in rows]
    return Shells(
        edges=list(survey.shell_edges),
        velocity=[fit.velocity for fit in ordered],
        sd=[fit.sd for fit in ordered],
        covariance=np.array([fit.covariance for fit in ordered]).tolist(),
        response_noise=[noisy.noise_in(kept) for kept in channels.values()],
        **agreement.to_dict(),
    )
