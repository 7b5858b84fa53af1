"""``summary.json``, with types. Its keys are a promise to users: add, but never rename.

Vectors are ICRS, and speeds are in units of c. A field with a default may be absent from the file.
"""

import math
from typing import Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field

from dipole_infer._support.errors import Notice
from dipole_infer.config.hypotheses import Hypothesis
from dipole_infer.estimators.isotropy import SIGNIFICANCE

FORMAT = 1
FREE_INTRINSIC = "free-intrinsic"  # the hypothesis that is the prior, if that has a density dipole
_NEGLIGIBLE_LN_BAYES = 0.1


class Record(BaseModel):
    """An immutable part of a summary."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, for JSON."""
        return self.model_dump(exclude_unset=True)


class Scalar(Record):
    mean: float
    sd: float


class Vector(Record):
    mean: list[float]
    sd: list[float]


class SpeedPosterior(Scalar):
    """With the median, and the ends of the equal-tailed 90% interval."""

    median: float
    lower: float
    upper: float


class DirectionPosterior(Record):
    """The peak in degrees, and the areas of the credible regions in square degrees."""

    ra: float
    dec: float
    l: float  # noqa: E741
    b: float
    area50: float
    area90: float


class AlphaPosterior(Scalar):
    prior_mean: float
    prior_sd: float


class VelocityFit(Record):
    """A least-squares velocity, free of the priors on speed and direction."""

    velocity: list[float]
    sd: list[float]
    covariance: list[list[float]] | None = None


class AmplitudePosterior(SpeedPosterior):
    """The size of a density dipole, with its 90% upper limit too."""

    limit90: float


class DipoleFit(Record):
    """A least-squares density dipole at the fixed velocity, and the p-value of its being zero."""

    dipole: list[float]
    sd: list[float]
    p_value: float


class IntrinsicPosterior(Vector):
    """A density dipole. It has a ``best_fit`` if it was fitted alone, and 0.2.0 gave no more."""

    amplitude: AmplitudePosterior | None = None
    direction: DirectionPosterior | None = None
    best_fit: DipoleFit | None = None
    ln_bayes_without: float = 0.0  # of the fixed velocity with no dipole, against isotropy


class PopulationSummary(Record):
    events: int
    estimators: dict[str, list[float]]
    sigma: dict[str, float]
    kinematics: str = "paper"


class CutSummary(Record):
    population: str
    variable: str
    side: str
    value: float
    declared: bool
    inclusive: bool = False


class ChiSquared(Record):
    chi2: float
    dof: int
    p_value: float


class Isotropy(ChiSquared):
    p_sign_flip: float | None = None
    sign_flips: int | None = None

    @property
    def rejected(self) -> bool:
        """Whether there is a dipole: by sign flips where there are any, or else by chi-squared."""
        return (self.p_value if self.p_sign_flip is None else self.p_sign_flip) < SIGNIFICANCE


class Evidence(Record):
    """ln B against isotropy, and its numerical error."""

    ln_bayes: float
    error: float
    description: str


class Diagnostics(Record):
    divergences: int
    max_rhat: float
    min_ess: float
    chains: int
    draws: int


class Agreement(Record):
    estimators: ChiSquared
    populations: ChiSquared
    constraints: ChiSquared | None = None
    hosts: ChiSquared | None = None


class ConstraintSummary(Record):
    """What a constraint says alone. It has a best fit if it measures all three axes."""

    size: int
    best_fit: VelocityFit | None
    isotropy: ChiSquared
    predictive: float


class EventsAlone(Record):
    """What the events say, in a fit that has constraints or hosts too."""

    best_fit: VelocityFit | None
    isotropy: Isotropy


class Outlier(Record):
    """A host, and how many standard deviations too far its event is for its redshift."""

    name: str
    pull: float


class HostsSummary(VelocityFit, ChiSquared):
    """What the hosts say alone: their velocity, and the misfit of their Hubble relation.

    ``depth`` is in Mpc, and ``information_share`` is of the whole fit's on the velocity.
    """

    events: int
    simulated: int
    isotropy: ChiSquared
    depth: float
    information_share: float
    monopole: Vector
    worst: Outlier
    settings: dict[str, Any]
    inputs: list[dict[str, Any]]


class MeasuredAlphas(Record):
    alpha: dict[str, Scalar]
    p_value: float


class ResponseNoise(Record):
    """The noise's share of the information, and the chi-squared that it adds at the best fit.

    ``bias`` is how far that share would lower a v/c of 0.05, in units of the velocity's error.
    """

    share: float
    misfit: float
    bias: float = math.inf  # unknown in older files


class CalibrationTests(Record):
    """The tests of a calibration shift s. One that the data cannot make has no degree of freedom.

    They are that s is zero, that it lies along the baselines, and that with s free the sky is
    isotropic. The polar part of s is measured only if both flags are true. Where s is fitted,
    ``polar_error`` is the systematic error that it leaves on v_z / c, or on D_z if that is fitted
    alone.
    """

    no_shift: ChiSquared
    along_baselines: ChiSquared
    isotropy: ChiSquared
    has_times: bool
    sites_give_polar_part: bool
    polar_error: float | None = None


class Shells(ChiSquared):
    """The velocity in each shell of distance, and the test that they agree. Edges are in Mpc."""

    edges: list[float]
    velocity: list[list[float]]
    sd: list[list[float]]
    covariance: list[list[list[float]]]
    response_noise: list[ResponseNoise] = Field(default_factory=list)


class Patch(Record):
    """A disc, in degrees, with its events and those of the disc at its antipode."""

    ra: float
    dec: float
    radius: float
    events: int
    opposite: int


class OddStructure(Record):
    p_octupole: float
    p_patches: float
    worst_patch: Patch


class EventInfluence(Record):
    """The result without one event, which lies at (ra, dec) in degrees.

    ``shift`` is how far the best fit moves, in standard deviations along the way that it moves.
    """

    name: str | None
    population: str
    ra: float
    dec: float
    shift: float
    limit: float


class Influence(Record):
    """The upper limit at ``level``, on v/c or on a density dipole that is fitted alone.

    Its range is that as each event is left out. The ``events`` come by falling ``shift``.
    """

    level: float
    limit: float
    lowest_limit: float
    highest_limit: float
    most_influential: EventInfluence
    events: list[EventInfluence]


class Checks(Record):
    goodness_of_fit: ChiSquared
    predictive: dict[str, float]
    by_estimator: dict[str, VelocityFit]
    by_population: dict[str, VelocityFit]
    agreement: Agreement
    narrowing: dict[str, float]
    information_bits: float
    measured_alpha: dict[str, MeasuredAlphas]
    ln_bayes_other_kinematics: float | None = None
    beta_full_kinematics: SpeedPosterior | None = None
    odd_structure: OddStructure | None = None
    shells: Shells | None = None
    response_noise: ResponseNoise | None = None
    calibration: CalibrationTests | None = None
    influence: Influence | None = None


class Provenance(Record):
    versions: dict[str, str]
    seed: int
    settings: dict[str, Any]
    command: str
    model: dict[str, Any]
    inputs: list[dict[str, Any]]
    notes: list[str]


class DensityAlone(NamedTuple):
    """The parts of a summary that describe a density dipole which was fitted alone."""

    amplitude: AmplitudePosterior
    direction: DirectionPosterior
    best_fit: DipoleFit
    ln_bayes: float
    rival: str  # what ln_bayes is against

    @property
    def excludes_zero(self) -> bool:
        """Whether the best fit is significantly far from no dipole."""
        return self.best_fit.p_value < SIGNIFICANCE


class Summary(Record):
    """All that a fit reports. docs/results.md explains each key."""

    format: int
    kinematics: str = "paper"
    covariance: str
    weights: str
    nside: int | None
    cuts: list[CutSummary] = Field(default_factory=list)
    sky_fraction: float = 1.0
    populations: dict[str, PopulationSummary]
    beta: SpeedPosterior
    velocity: Vector
    best_fit: VelocityFit
    direction: DirectionPosterior
    alpha: dict[str, dict[str, AlphaPosterior]]
    intrinsic: IntrinsicPosterior | None = None
    calibration: dict[str, Vector] = Field(default_factory=dict)
    nuisances: dict[str, Vector] = Field(default_factory=dict)
    constraints: dict[str, ConstraintSummary] = Field(default_factory=dict)
    hosts: HostsSummary | None = None
    events_alone: EventsAlone | None = None
    isotropy: Isotropy
    hypotheses: dict[str, Evidence]
    diagnostics: Diagnostics
    checks: Checks
    warnings: list[Notice]
    detected: bool
    verdict: str
    provenance: Provenance

    @classmethod
    def of(cls, values: dict[str, Any]) -> Self:
        """Give types to the plain values that users hold as ``fit.summary``."""
        return cls.model_validate(values)

    @property
    def ln_bayes(self) -> dict[str, float]:
        """Of each hypothesis, against isotropy."""
        return {name: entry.ln_bayes for name, entry in self.hypotheses.items()}

    @property
    def density(self) -> DensityAlone | None:
        """The result on the density dipole, if that was fitted alone, at a fixed velocity."""
        dipole = self.intrinsic
        if dipole is None or not (dipole.amplitude and dipole.direction and dipole.best_fit):
            return None
        ln_bayes, rival = self.hypotheses[FREE_INTRINSIC].ln_bayes, "isotropy"
        if abs(dipole.ln_bayes_without) > _NEGLIGIBLE_LN_BAYES:
            # The data see the velocity, whose evidence the dipole must not be credited with.
            ln_bayes, rival = ln_bayes - dipole.ln_bayes_without, "the velocity alone"
        return DensityAlone(dipole.amplitude, dipole.direction, dipole.best_fit, ln_bayes, rival)

    @property
    def prior(self) -> Hypothesis:
        """The prior that was sampled."""
        return Hypothesis.model_validate(self.provenance.model["prior"])

    @property
    def fitted_direction(self) -> DirectionPosterior:
        """That of the density dipole if it was fitted alone, and otherwise the velocity's."""
        return self.direction if self.density is None else self.density.direction

    @property
    def warning_codes(self) -> list[str]:
        """Each once, in the order raised."""
        return list(dict.fromkeys(warning.code for warning in self.warnings))

    @property
    def polar_systematic(self) -> float | None:
        """The error on v_z / c that a fitted calibration shift leaves, if there is a shift."""
        tests = self.checks.calibration
        return tests.polar_error if tests and tests.no_shift.p_value < SIGNIFICANCE else None

    @property
    def counts_only(self) -> bool:
        """Whether the fit has no data but counts of events."""
        parts = self.populations.values()
        return self.events_only and all(list(part.estimators) == ["count"] for part in parts)

    @property
    def events_only(self) -> bool:
        """Whether the fit has no data but the estimators of events."""
        return not self.constraints and self.hosts is None
