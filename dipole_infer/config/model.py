"""Model files: a network, its populations, the priors and the hypotheses, in one TOML file."""

import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from dipole_infer._support.errors import InputError, require_choice
from dipole_infer._support.files import PathLike
from dipole_infer._support.messages import option
from dipole_infer._support.settings import Settings
from dipole_infer.catalogue.population_rows import READING_KEYS
from dipole_infer.config.hypotheses import Hypothesis, is_intrinsic_only, named_hypotheses
from dipole_infer.config.population_files import (
    anchor_population_files,
    catalogue_populations,
    with_files_read,
)
from dipole_infer.physics.boost import KINEMATICS, Kinematics
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.detectors import Detector
from dipole_infer.physics.host_settings import HostSettings
from dipole_infer.physics.network import Network, bns_range
from dipole_infer.physics.population import Population
from dipole_infer.physics.selection import Selection

DEFAULT_MODEL = "et-2ce"


class Model(Settings):
    """The contents of a model file. Get one from `load_model`, and vary it with ``replace``.

    Attributes:
        format: The version of the file format.
        name: The built-in name, or the file's name without its extension.
        description: One line for people.
        kinematics: ``"full"`` has events arrive faster from ahead, as real ones do. ``"paper"``
            leaves that out, as Grimm et al. (2023) do.
        cosmology: For distances and volumes.
        network: The detectors and their SNR threshold.
        populations: By lower-case label. In ``replace``, one may be a dict of a model file's keys,
            with a table in memory for any path.
        prior: The prior that is sampled; also the hypothesis ``free``.
        hypotheses: The user's own, compared beside the named ones.
        hosts: How events with host redshifts are fitted, and how many a mock has. In ``replace``,
            it is a dict of the keys of ``[hosts]``. None has the defaults, and mocks without hosts.

    Examples:
        >>> model = dipole_infer.load_model("et-2ce").replace(kinematics="full")
        >>> list(model.populations), model.kinematics
        (['bbh', 'bns'], 'full')
    """

    format: Literal[1] = 1
    name: str = "custom"
    description: str = ""
    kinematics: Kinematics = "paper"
    cosmology: Cosmology = Field(default_factory=Cosmology)
    network: Network
    populations: dict[str, Population] = Field(min_length=1)
    prior: Hypothesis = Field(default_factory=Hypothesis)
    hypotheses: dict[str, Hypothesis] = Field(default_factory=dict)
    hosts: HostSettings | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for label in self.populations:
            if not re.fullmatch(r"[a-z0-9][a-z0-9_-]*", label):
                raise ValueError(f"name the population {label!r} with a-z, 0-9, - and _ only")
            table = self.populations[label].table
            if table is not None and self.network.snr_threshold < table.lowest_threshold:
                raise ValueError(
                    f"{label} has no rows below an SNR threshold of {self.network.snr_threshold:g}"
                    f"; keep it at {table.lowest_threshold:g} or more, or read the table again"
                )
        # A file may have had a "radio" of its own before that was built in, and keeps it.
        reserved = {*named_hypotheses(), "free", "free-intrinsic"} - {"radio"}
        if taken := sorted(self.hypotheses.keys() & reserved):
            raise ValueError(f"the hypothesis {taken[0]!r} is built in; give yours another name")
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _from_a_record(cls, values: Any, build: Callable[[Any], Self]) -> Self:
        """Accept a count beside a rate, as `model_record` writes them, if the two agree."""
        counts = _counts_beside_rates(values)
        model = build(_without_counts(values, counts))
        for name, count in counts.items():
            if count != _yearly_count(model.selections()[name]):
                raise ValueError(f"{name}: give exactly one of events_per_year and local_rate")
        return model

    @classmethod
    def checked(cls, values: dict[str, Any], source: str) -> Self:
        """Build from plain values, and read any files that the populations name."""
        return super().checked(with_files_read(values, source), source)

    def selections(self) -> dict[str, Selection]:
        """Return each population as the network sees it."""
        return {
            name: Selection(population, self.network, self.cosmology)
            for name, population in self.populations.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """Return plain values that rebuild the model anywhere: noise files are included."""
        values = self.model_dump(mode="json", exclude_none=True)
        values["populations"] = {name: part.to_dict() for name, part in self.populations.items()}
        for entry, detector in zip(
            values["network"]["detectors"], self.network.detectors, strict=True
        ):
            if detector.file_rows:
                entry["file_rows"] = list(map(list, detector.file_rows))
        return values

    def all_hypotheses(self) -> dict[str, Hypothesis]:
        """Return the named hypotheses, the user's own and ``free``."""
        hypotheses = named_hypotheses() | self.hypotheses
        hypotheses["free"] = Hypothesis(speed=self.prior.speed, direction=self.prior.direction)
        if is_intrinsic_only(self.prior):  # it has no free velocity, so the default one stands in
            hypotheses["free"] = Hypothesis()
        if self.prior != hypotheses["free"]:
            hypotheses["free-intrinsic"] = self.prior
        return hypotheses


ModelLike: TypeAlias = Model | PathLike


def _yearly_count(selection: Selection) -> float:
    return float(f"{selection.events_per_year():.6g}")


def _counts_beside_rates(values: Any) -> dict[str, Any]:
    """Return the ``events_per_year`` of each population that has a ``local_rate`` too.

    The values are not yet validated, so they may have any shape.
    """
    populations = values.get("populations") if isinstance(values, dict) else None
    if not isinstance(populations, dict):
        return {}
    return {
        name: table["events_per_year"]
        for name, table in populations.items()
        if isinstance(table, dict) and table.get("events_per_year") and table.get("local_rate")
    }


def _without_counts(values: Any, names: Iterable[str]) -> Any:
    """Return a model's plain values, less the ``events_per_year`` of these populations."""
    changed = {name: values["populations"][name] | {"events_per_year": None} for name in names}
    return values | {"populations": values["populations"] | changed} if changed else values


def model_record(model: Model, *, with_rows: bool = False) -> dict[str, Any]:
    """Return a model as outputs record it.

    Scripts may read the paper's ``events_per_year`` there, so a network without sites has that
    beside each rate. ``with_rows`` includes the rows of noise files and of own sources, which
    `stored_model` needs.
    """
    values = model.to_dict() if with_rows else model.model_dump(mode="json", exclude_none=True)
    if not model.network.located:
        for name, selection in model.selections().items():
            if selection.population.local_rate is not None:
                values["populations"][name]["events_per_year"] = _yearly_count(selection)
    return values


def stored_model(record: dict[str, Any], source: str) -> Model:
    """Rebuild a stored model. Its rates decide, whatever counts another release gave.

    It may come from anyone's file, so no path in its populations is followed.
    """
    return super(Model, Model).checked(
        _without_counts(record, _counts_beside_rates(record)), source
    )


def has_tables(model: Model) -> bool:
    """Say whether any population is a user's table."""
    return any(population.table is not None for population in model.populations.values())


def model_notes(model: Model) -> list[str]:
    """Say how the files of a model's detectors and populations were read, each sentence once."""
    notes = [_curve_note(each) for each in model.network.detectors if each.file_rows]
    parts = (population.sampled for population in model.populations.values())
    notes += [note for part in parts if part is not None for note in part.notes]
    return list(dict.fromkeys(notes))


def _curve_note(detector: Detector) -> str:
    """Give the band and the range, by which a user will know a curve that was misread."""
    name = Path(detector.asd_file or detector.psd_file or "").name
    column = f", column {detector.column}," if detector.column else ""
    lowest, highest = detector.band
    note = (
        f"The noise curve {name}{column} is used from {lowest:.3g} to {highest:,.0f} Hz. Its BNS "
        f"range is {bns_range(detector):,.0f} Mpc, for one L-shaped interferometer and no redshift."
    )
    if detector.file_band and set(detector.band) & set(detector.file_band):
        note += (
            " Outside that band the file dips, plunges, is held flat or has no sensitivity. To "
            "choose the band yourself, set minimum_frequency and maximum_frequency."
        )
    return note


def with_catalogue(
    model: Model, catalogue: Any, years: float | None, reading: Mapping[str, Any]
) -> Model:
    """Return the model with a user's catalogue for its populations, under the full kinematics.

    With no catalogue it is left as it is. ``years`` is the time that the catalogue stands for, and
    ``reading`` has options of `read_catalogue`.
    """
    if unknown := sorted(reading.keys() - READING_KEYS):
        raise TypeError(f"got an unexpected keyword argument {unknown[0]!r}")
    if catalogue is None:
        given = [*reading, *(["catalogue_years"] if years is not None else [])]
        if given:
            flag = "--column" if given[0] == "columns" else f"--{given[0].replace('_', '-')}"
            raise InputError(
                f"{option(flag)} describes a table. Give one with {option('--catalogue')}."
            )
        return model
    network, populations = catalogue_populations(
        catalogue, years, reading, model.network, model.cosmology, model.populations
    )
    name = Path(catalogue).name if isinstance(catalogue, str | os.PathLike) else "a table"
    return model.replace(
        name=f"{name} in {model.name}",
        description="",
        kinematics="full",
        network=network,
        populations=populations,
    )


def _ready_made_folder() -> Path:
    """Return the project's ``models/``, which pyproject.toml installs inside the package."""
    return Path(str(resources.files("dipole_infer.models")))


def model_names() -> list[str]:
    """List the ready-made models.

    Returns:
        The names that `load_model` takes.

    Examples:
        >>> "et-2ce" in dipole_infer.model_names()
        True
    """
    return sorted(path.stem for path in _ready_made_folder().glob("*.toml"))


def model_path(model: PathLike) -> Path:
    """Return the file of a ready-made model, or check the path of the user's own."""
    if model in model_names():
        return _ready_made_folder() / f"{model}.toml"
    if not Path(model).is_file():
        raise InputError(
            f"There is no model named {model}, and no such file. Use one of "
            f"{', '.join(model_names())}, or the path of a TOML file."
        )
    return Path(model)


def load_model(model: ModelLike = DEFAULT_MODEL) -> Model:
    """Read a model, given the name of a ready-made one or the path of a TOML file.

    Returns:
        The validated model. A `Model` is returned as it is.

    Examples:
        >>> dipole_infer.load_model("lvk-o3").kinematics
        'full'
    """
    if isinstance(model, Model):
        return model
    path = model_path(model)
    try:
        data = path.read_bytes()
        encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        values = tomllib.loads(data.decode(encoding))
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(
            f"{path} cannot be read as TOML: {error}. Mend it, or start from the output of "
            f"`dipole-infer models {DEFAULT_MODEL}`."
        ) from None
    if isinstance(values.get("format"), int) and values["format"] > 1:
        raise InputError(f"{path} has format {values['format']}. Upgrade dipole-infer to read it.")
    _anchor_noise_files(values, path.parent)
    anchor_population_files(values, path.parent)
    return Model.checked({"name": path.stem} | values, str(path))


def with_kinematics(model: Model, kinematics: str | None) -> Model:
    """Return the model with its kinematics overridden, if the option is given."""
    if kinematics is None:
        return model
    require_choice("--kinematics", kinematics, KINEMATICS)
    return model.model_copy(update={"kinematics": kinematics})


def _anchor_noise_files(values: dict[str, Any], folder: Path) -> None:
    """Make noise files relative to the model file. Validation reports anything misshapen."""
    network = values.get("network")
    detectors = network.get("detectors") if isinstance(network, dict) else None
    for detector in detectors if isinstance(detectors, list) else []:
        for key in ("asd_file", "psd_file"):
            if isinstance(detector, dict) and isinstance(detector.get(key), str):
                detector[key] = str(folder / Path(detector[key]).expanduser())
