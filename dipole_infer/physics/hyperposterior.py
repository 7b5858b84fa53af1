"""Samples of a population's hyperparameters, which take the place of independent hyperpriors."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from dipole_infer._support.cache import digest_of
from dipole_infer._support.settings import Settings


class Hyperposterior(Settings):
    """Equally weighted samples.

    Attributes:
        samples: Those of each setting, by a key like ``"masses.slope"``. All have one length.
        notes: For the user, how they were read.
    """

    samples: dict[str, tuple[float, ...]] = Field(min_length=1, repr=False)
    notes: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({len(column) for column in self.samples.values()} - {0}) != 1:
            raise ValueError("every setting needs the same number of samples")
        return self

    def sample(self, quantile: float) -> Mapping[str, float]:
        """Return the sample that stands this far through the list, from 0 up to 1."""
        return {key: column[int(quantile * len(column))] for key, column in self.samples.items()}

    def key(self) -> dict[str, Any]:
        """Return plain values that tell these samples from any others."""
        return {"digest": digest_of(self.samples), "settings": sorted(self.samples)}
