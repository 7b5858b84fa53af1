"""One entry of a network: its noise, its shape, and its place on the Earth if it has one."""

from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_serializer, model_validator

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import digest_of
from dipole_infer._support.settings import Settings
from dipole_infer._support.tables import running_integral
from dipole_infer.physics.noise_band import require_a_detectors_noise, usable_band
from dipole_infer.physics.noise_curves import CURVE_NAMES, built_in_curve
from dipole_infer.physics.noise_files import read_curve
from dipole_infer.physics.sites import SITES, Place

_TRIANGLE_ANGLE = 60.0
_STORED_ONLY_IF_SET = ("column", "minimum_frequency", "maximum_frequency", "file_band")


class Detector(Settings):
    """One or more identical interferometers.

    Attributes:
        curve: The name of a built-in noise curve. Give this, ``asd_file`` or ``psd_file``.
        asd_file: A text file of frequency (Hz) and amplitude spectral density.
        psd_file: A text file of frequency (Hz) and power spectral density.
        column: Which column of that file has the noise, if it has several. The frequency is 1.
        minimum_frequency: Where its band starts, in Hz. By default that is where the curve does,
            or for a file, where it can be trusted from.
        maximum_frequency: Where its band ends, likewise.
        count: How many such interferometers the network has.
        opening_angle: Between the arms, in degrees. It scales SNR^2 by its sine squared.
        shape: ``"L"`` by default. A ``"triangle"`` is three interferometers of 60 degrees.
        site: The name of a place. Give this, or the next three, or neither for a detector whose
            antenna power is averaged over the sky.
        latitude: In degrees north.
        longitude: In degrees east.
        azimuth: Of the first arm, in degrees anticlockwise from East. It overrides a site's.
        duty_cycle: The share of the time for which it observes, independently of the others; 1 by
            default. A triangle is on or off as a whole.
    """

    curve: str | None = None
    asd_file: str | None = None
    psd_file: str | None = None
    column: int | None = Field(default=None, ge=2)
    minimum_frequency: float | None = Field(default=None, gt=0)
    maximum_frequency: float | None = Field(default=None, gt=0)
    count: int = Field(default=1, ge=1, le=100)
    opening_angle: float = Field(default=90.0, gt=0, lt=180)
    shape: Literal["L", "triangle"] | None = None
    site: str | None = None
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=360)
    azimuth: float | None = Field(default=None, ge=-360, le=360)
    duty_cycle: float | None = Field(default=None, gt=0, le=1)
    # A file is read once. Its digest keys the caches and identifies it in the provenance.
    file_rows: tuple[tuple[float, float], ...] = Field(default=(), exclude=True, repr=False)
    file_digest: str | None = None
    file_band: tuple[float, float] | None = None  # the part that can be trusted, unless all can

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, values: Any) -> Any:
        name = isinstance(values, dict) and (values.get("asd_file") or values.get("psd_file"))
        if not isinstance(name, str):
            return values
        if rows := values.get("file_rows"):  # a stored model stays as it was fitted
            return values | {"file_digest": digest_of(rows)}
        column = values.get("column")
        if column is not None and (type(column) is not int or column < 2):
            raise ValueError(f"column is a number from 2 up, not {column!r}; the frequency is 1")
        curve = read_curve(Path(name), power=not values.get("asd_file"), column=column)
        band = usable_band(curve)
        given = (values.get("minimum_frequency"), values.get("maximum_frequency"))
        # Any other value is left to the fields' own checks.
        if all(end is None or (isinstance(end, Real) and 0 < float(end) < np.inf) for end in given):
            require_a_detectors_noise(name, curve, band, given)
        rows, is_whole = curve.tolist(), band == (curve[0, 0], curve[-1, 0])
        found = {"file_rows": rows, "file_digest": digest_of(rows)}
        return values | found | {"file_band": None if is_whole else band}

    @model_validator(mode="before")
    @classmethod
    def _open_triangle(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.get("shape") == "triangle":
            return {"opening_angle": _TRIANGLE_ANGLE} | values
        return values

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(bool(given) for given in (self.curve, self.asd_file, self.psd_file)) != 1:
            raise ValueError("give exactly one of curve, asd_file and psd_file")
        if self.curve and self.curve not in CURVE_NAMES:
            raise ValueError(f"no curve is named {self.curve!r}; use {', '.join(CURVE_NAMES)}")
        if self.curve and self.column:
            raise ValueError("column chooses among those of a file; remove it")
        if self.band[0] >= self.band[1]:
            raise ValueError(
                f"the curve has nothing from {self.band[0]:g} to {self.band[1]:g} Hz; mend "
                "minimum_frequency or maximum_frequency"
            )
        if self.shape == "triangle" and (self.opening_angle, self.count) != (_TRIANGLE_ANGLE, 1):
            raise ValueError(
                "a triangle is three interferometers of 60 degrees; remove count and opening_angle"
            )
        return self

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        coordinates = (self.latitude, self.longitude, self.azimuth)
        if self.site is not None:
            if self.site not in SITES:
                raise ValueError(f"no site is named {self.site!r}; use {', '.join(SITES)}")
            if coordinates[:2] != (None, None):
                raise ValueError("give either site, or latitude and longitude, not both")
        elif 0 < coordinates.count(None) < len(coordinates):
            raise ValueError("give latitude, longitude and azimuth together, in degrees")
        if self.place is None and self.duty_cycle is not None:
            raise ValueError("duty_cycle needs a place; give site, or latitude and longitude")
        if self.place is not None and self.count > 1:
            raise ValueError(
                'a place holds one detector; remove count, and list each or give shape = "triangle"'
            )
        return self

    @model_serializer(mode="wrap")
    def _dump(self, dump_fields: Callable[[Any], Any]):  # type: ignore[no-untyped-def]
        """Leave out an unset band or column: saved fits hold digests of the other settings."""
        values = dump_fields(self)
        for key in _STORED_ONLY_IF_SET:
            if values.get(key) is None:
                values.pop(key, None)
        return values

    @property
    def place(self) -> Place | None:
        """Where it is, if anywhere."""
        if self.site is not None:
            place = SITES[self.site]
            return place if self.azimuth is None else place._replace(azimuth=self.azimuth)
        if self.latitude is None or self.longitude is None or self.azimuth is None:
            return None
        return Place(self.latitude, self.longitude, self.azimuth)

    @property
    def rows(self) -> Array:
        """Its whole curve, as rows of frequency (Hz) and amplitude spectral density."""
        return built_in_curve(self.curve) if self.curve else np.array(self.file_rows)

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and the highest frequency at which it hears anything, in Hz."""
        first, last = self.rows[[0, -1], 0].tolist()
        lowest, highest = self.file_band or (first, last)
        lowest, highest = self.minimum_frequency or lowest, self.maximum_frequency or highest
        return max(lowest, first), min(highest, last)

    @property
    def size(self) -> int:
        """The number of its interferometers."""
        return 3 if self.shape == "triangle" else self.count

    @property
    def antenna_power(self) -> float:
        """Its sky-averaged antenna power, over that of one right-angled interferometer."""
        return float(self.size * np.sin(np.radians(self.opening_angle)) ** 2)

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy. Another source of noise is read afresh."""
        if changes.keys() & {"curve", "asd_file", "psd_file", "column"}:
            changes |= {"file_rows": (), "file_digest": None, "file_band": None}
        if changes.get("shape") == "triangle":
            changes = {"opening_angle": _TRIANGLE_ANGLE, "count": 1} | changes
        return super().replace(**changes)

    def integral(self, log_frequency: Array) -> Array:
        """Integrate f^(-7/3)/S_n from the start of the band, summed over the interferometers."""
        log_knots, log_asd = np.log(self.rows).T
        start, stop = np.log(self.band)
        grid = np.union1d(np.clip(log_knots, start, stop), np.linspace(start, stop, 4096))
        # S_n is the ASD squared, and df = f d(ln f) turns the -7/3 into -4/3.
        integrand = np.exp(-4 / 3 * grid - 2 * np.interp(grid, log_knots, log_asd))
        integral = running_integral(integrand, grid)
        return self.antenna_power * np.interp(log_frequency, grid, integral)
