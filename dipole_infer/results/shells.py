"""The velocity in shells of distance. Motion is the same in all; local structure is not."""

import numpy as np

from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.assumptions import shell_alphas
from dipole_infer.inference.linear import LinearModel
from dipole_infer.inference.quadrature import Quadrature
from dipole_infer.results.agreement import fit_groups
from dipole_infer.results.summary import Shells


def shell_velocities(measurement: Measurement, posterior: Quadrature) -> Shells:
    """Fit a velocity to each shell, and test that they agree, allowing for their overlap."""
    survey = measurement.survey
    linear = LinearModel.of(Measurement(survey.shells), shell_alphas(survey.shells, measurement))
    labels = [name.partition("/")[0] for part in survey.shells.values() for name in part.estimators]
    shell_of_row = np.repeat(labels, 3)
    shells = map(str, range(len(survey.shell_edges) - 1))
    rows = {shell: np.flatnonzero(shell_of_row == shell) for shell in shells}
    fits, agreement = fit_groups(linear, rows, posterior)
    ordered = [fits[shell] for shell in rows]
    return Shells(
        edges=list(survey.shell_edges),
        velocity=[fit.velocity for fit in ordered],
        sd=[fit.sd for fit in ordered],
        covariance=np.array([fit.covariance for fit in ordered]).tolist(),
        **agreement.to_dict(),
    )
