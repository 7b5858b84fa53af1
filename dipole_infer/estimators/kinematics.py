"""Which kinematics a Measurement is read under: the paper's, or the full ones of real events."""

from collections.abc import Mapping
from dataclasses import replace

from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer._support.notes import Notes
from dipole_infer.catalogue.events import Reading
from dipole_infer.config.model import DEFAULT_MODEL, Model
from dipole_infer.estimators.measurement import Measurement, PopulationMeasurement


def recorded_kinematics(reading: Reading) -> set[str]:
    """Return the kinematics that the mocks among the inputs were drawn with."""
    return {record["kinematics"] for record in reading.inputs if "kinematics" in record}


def choose_kinematics(asked: str | None, reading: Reading, model: Model, notes: Notes) -> str:
    """Return the kinematics that were asked for; or else a mock's own; or else the model's."""
    recorded = recorded_kinematics(reading)
    if asked is not None:
        if recorded - {asked}:
            notes.say(
                f"Read under the {asked} kinematics as asked, though the mock was drawn otherwise."
            )
        return asked
    if len(recorded) > 1:
        raise InputError(
            "Some of these mocks have the paper's kinematics and some the full ones. Fit each "
            f"alone and combine the fits, or choose with {option('--kinematics')}."
        )
    if recorded - {model.kinematics}:
        (own,) = recorded
        notes.say(f"The mock was drawn with the {own} kinematics, so the fit uses them.")
        return own
    return model.kinematics


def are_only_the_default(reading: Reading, model: Model) -> bool:
    """Say whether the paper's kinematics would hold just because the default model has them."""
    is_default = model.name == DEFAULT_MODEL and model.kinematics == "paper"
    return is_default and not recorded_kinematics(reading)


def with_default_kinematics(measurement: Measurement) -> Measurement:
    """Record that nobody chose its kinematics, so that a fit gives the speed under both."""
    return replace(measurement, survey=replace(measurement.survey, default_kinematics=True))


def under_kinematics(measurement: Measurement, kinematics: str) -> Measurement:
    """Return the same estimators, to be read under these kinematics."""

    def changed(parts: Mapping[str, PopulationMeasurement]) -> dict[str, PopulationMeasurement]:
        return {name: replace(part, kinematics=kinematics) for name, part in parts.items()}

    shells = changed(measurement.survey.shells)
    survey = replace(measurement.survey, shells=shells, default_kinematics=False)
    return replace(measurement, populations=changed(measurement.populations), survey=survey)
