"""How much of a fit's information is only the sampling noise of its own response.

The response is a mean over the events, and the likelihood takes it as exact. Let it be T + dT,
where the noise dT has the covariance V in each column, and let C be the covariance of the values.
On each axis, the information that the fit claims is then too high by

    F_0 = <dT^T C^-1 dT> = trace(C^-1 V) / 3

The signal does not grow with it. So if the fit claims the information F, its speed comes out near
1 - F_0 / F of the truth, with too small an error. A narrow window is the usual cause: few events
lie on its slopes, and each of them has a large Du. `forms.response_noise` gives V.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import Notice
from dipole_infer.catalogue.wording import listing
from dipole_infer.config.hypotheses import DEFAULT_MAX_BETA
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.linear import LinearModel
from dipole_infer.results.summary import ResponseNoise

MAX_SHARE = 0.1
# However large the catalogue, the noise adds F_0 |v|^2 to chi-squared. A part of that goes into the
# velocity, and at this value it widens the pulls by up to a tenth.
MAX_MISFIT = 2.0
# Several sets of estimators are tried, and one may pass only since its response is too high by
# chance. So it must pass by far.
_MAX_SHARE_LEFT = 0.02
# A few dozen events have a share of 0.1 to 0.4 with no cut at all, and errors so large that it
# moves no plausible velocity by much. From a share of a half up, the errors themselves mean little.
_HARMLESS_BIAS, _MAX_HARMLESS_SHARE = 0.15, 0.5
_MOST_LISTED = 8


def shrinks_the_speed(noise: ResponseNoise) -> bool:
    """Say whether the noise lowers the speed by too large a share, and by enough to matter."""
    is_harmless = noise.share < _MAX_HARMLESS_SHARE and noise.bias < _HARMLESS_BIAS
    return noise.share > MAX_SHARE and not is_harmless


def is_spoiled(noise: ResponseNoise) -> bool:
    """Say whether the noise shrinks the speed too much, or scatters it beyond its error."""
    return shrinks_the_speed(noise) or noise.misfit > MAX_MISFIT


class NoisyModel(NamedTuple):
    """A linear model of ``n`` rows, with its nuisances integrated out, and its response's noise.

    Channel i has the rows 3i to 3i + 2. Any rows after those of the channels are constraints.
    """

    values: Array  # (n,)
    covariance: Array  # C, (n, n)
    response: Array  # T at the mean alphas, (n, 3)
    noise: Array  # V, (n, n)
    events: Array  # in the population of each channel, (c,)

    @classmethod
    def of(cls, measurement: Measurement, linear: LinearModel) -> "NoisyModel":
        """Gather them. A response that came from no events, as a forecast's does, has no noise."""
        noise = np.zeros_like(linear.covariance)
        events: list[int] = []
        for part in measurement.populations.values():
            rows = slice(3 * len(events), 3 * (len(events) + len(part.estimators)))
            if part.response_noise is not None:
                noise[rows, rows] = np.kron(part.response_noise, np.eye(3))
            events += [part.events] * len(part.estimators)
        shift, covariance = linear.without_nuisances()
        response = linear.design()[:, 0]
        return cls(linear.values - shift, covariance, response, noise, np.array(events))

    def rows(self, channels: Sequence[int]) -> Array:
        """Return the rows of these channels, and then those of any constraints."""
        own = 3 * np.array(channels, dtype=int)[:, None] + np.arange(3)
        return np.append(own, np.arange(3 * len(self.events), len(self.values)))

    def noise_in(self, channels: Sequence[int]) -> ResponseNoise:
        """Return F_0 / F, and F_0 |v|^2 at the best fit, for a fit of just these channels."""
        rows = self.rows(channels)
        precision = np.linalg.inv(self.covariance[np.ix_(rows, rows)])
        from_noise = np.trace(precision @ self.noise[np.ix_(rows, rows)]) / 3
        if from_noise <= 0:
            return ResponseNoise(share=0.0, misfit=0.0, bias=0.0)
        weighted = self.response[rows].T @ precision
        fisher = weighted @ self.response[rows]
        velocity = np.linalg.lstsq(fisher, weighted @ self.values[rows], rcond=None)[0]
        information = np.trace(fisher) / 3
        share = from_noise / information
        return ResponseNoise(
            share=share,
            misfit=from_noise * velocity @ velocity,
            bias=share * DEFAULT_MAX_BETA * np.sqrt(information),
        )

    def sound_channels(self, channels: Sequence[int]) -> list[int]:
        """Leave out the noisiest channels until the rest are sound. If none are, keep them all."""
        if not is_spoiled(self.noise_in(channels)):
            return list(channels)
        kept = list(channels)
        while len(kept) > 1:
            kept.remove(self._noisiest(kept))
            left = self.noise_in(kept)
            if left.share <= _MAX_SHARE_LEFT and not is_spoiled(left):
                return kept
        return list(channels)

    def _noisiest(self, channels: Sequence[int]) -> int:
        """Return the channel that adds most to F_0, for each event of its population.

        The order must owe nothing to F. That would keep the channels whose response is too high by
        chance, and they would lower the speed. With P = C^-1, leaving out the rows r lowers 3 F_0
        by trace(P_rr^-1 (P V P)_rr).
        """
        rows = self.rows(channels)
        precision = np.linalg.inv(self.covariance[np.ix_(rows, rows)])
        weighted_noise = precision @ self.noise[np.ix_(rows, rows)] @ precision
        per_event = {}
        for place, channel in enumerate(channels):
            own = slice(3 * place, 3 * place + 3)
            added = np.trace(np.linalg.solve(precision[own, own], weighted_noise[own, own]))
            per_event[channel] = added / self.events[channel]
        return max(per_event, key=per_event.__getitem__)


def response_noise(measurement: Measurement, linear: LinearModel) -> ResponseNoise:
    """Return the noise in the information of a whole fit."""
    return NoisyModel.of(measurement, linear).noise_in(range(len(measurement.channels)))


def without_spoiled(measurement: Measurement, priors: Priors) -> tuple[Measurement, Priors]:
    """Leave out the estimators that spoil a fit, with a warning, if that leaves a sound one."""
    linear = LinearModel.of(measurement, priors.alphas).under(priors.dipole.intrinsic)
    model, channels = NoisyModel.of(measurement, linear), measurement.channels
    kept = [channels[index] for index in model.sound_channels(range(len(channels)))]
    if kept == channels:
        return measurement, priors

    left_out = [channel for channel in channels if channel not in kept]
    listed = listing(left_out, _MOST_LISTED)
    message = (
        f"Left out, as their response is so noisy that it would bias the speed: {listed}. The fit "
        "rests on the other estimators. More events, a wider cut or a smoother weight would let it "
        "use all."
    )
    sound = measurement.select(kept)
    warnings = [*sound.reading.warnings, Notice("estimator-left-out", message)]
    sound = replace(sound, reading=replace(sound.reading, warnings=warnings))
    parts = sound.populations.items()
    alphas = {label: priors.alphas[label].select(part.estimators) for label, part in parts}
    return sound, replace(priors, alphas=alphas)
