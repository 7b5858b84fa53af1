"""The ``[hosts]`` table of a model file."""

from typing import Self

from pydantic import Field, model_validator

from dipole_infer._support.settings import Settings

# The velocity has three components and the monopole two. One host more leaves a test of the fit.
FEWEST_HOSTS = 6
MOST_HOSTS = 20_000  # their covariance is dense, and then takes 3.2 GB
FOLLOW_UP_KEYS = ("per_year", "z_max", "distance_error")


class HostSettings(Settings):
    """How events with host redshifts are fitted, and how many a mock or a forecast assumes.

    Attributes:
        z_min: Hosts under this heliocentric redshift are left out. Their own motion is a large
            part of it, and linear theory does not hold so near.
        velocity_dispersion: Each host's independent radial velocity, in km/s. Its least value
            keeps the covariance positive, whatever the rounding of the flows.
        flows: Whether the hosts also move together, as linear theory has it.
        lensing: Whether weak lensing adds to the error of each distance.
        sigma_8: The amplitude of the linear power spectrum today.
        spectral_index: Its primordial slope n_s.
        physical_baryon_density: Omega_b h^2.
        k_max: The largest wavenumber of the flows, in h/Mpc.
        per_year: For mocks and forecasts, the hosts that are found in a year.
        z_max: For those too, the redshift out to which they are found.
        distance_error: For those too, the standard deviation of each measured ln d.
    """

    z_min: float = Field(default=0.01, gt=0)
    velocity_dispersion: float = Field(default=150.0, ge=10, le=3000)
    flows: bool = True
    lensing: bool = True
    sigma_8: float = Field(default=0.81, gt=0, le=3)
    spectral_index: float = Field(default=0.965, ge=0.5, le=1.5)
    physical_baryon_density: float = Field(default=0.0224, gt=0, le=0.1)
    k_max: float = Field(default=1.0, ge=0.05, le=5)
    per_year: float | None = Field(default=None, gt=0)
    z_max: float | None = Field(default=None, le=10)
    distance_error: float | None = Field(default=None, ge=1e-3, le=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        lacking = [key for key in FOLLOW_UP_KEYS if getattr(self, key) is None]
        if 0 < len(lacking) < len(FOLLOW_UP_KEYS):
            raise ValueError(f"a mock or a forecast needs {' and '.join(lacking)} too; add that")
        if self.z_max is not None and self.z_max < 1.5 * self.z_min:
            raise ValueError(f"z_max must be at least 1.5 times z_min, which is {self.z_min:g}")
        return self

    def for_fitting(self) -> "HostSettings":
        """Return the settings that a fit depends on, without the follow-up."""
        return self.replace(**dict.fromkeys(FOLLOW_UP_KEYS))
