"""The hosts of one fit: those that are given to it, and those that its sources bring."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer._support.files import PathLike
from dipole_infer._support.messages import option
from dipole_infer.catalogue.events import Reading, extend_reading
from dipole_infer.catalogue.hosts.checks import require_each_once, require_few_enough
from dipole_infer.catalogue.hosts.read import HostsRead, read_hosts, without_host_columns
from dipole_infer.catalogue.options import column_key
from dipole_infer.catalogue.read import options_for
from dipole_infer.config.model import Model
from dipole_infer.estimators.hosts.measure import measure_hosts
from dipole_infer.estimators.hosts.measurement import HostMeasurement
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.host_settings import HostSettings
from dipole_infer.physics.hosts import HostTable


class HostOptions(NamedTuple):
    """The arguments of `fit` that have these names."""

    hosts: Any
    redshift_frame: str | None
    host_samples: PathLike | None

    def read(self, reading: Mapping[str, Any], cosmology: Cosmology) -> HostsRead | None:
        """Read the hosts that are given. If there are none, refuse the options that need them."""
        if self.hosts is not None and self.hosts is not False:
            return read_hosts(
                self.hosts, reading, cosmology, frame=self.redshift_frame, samples=self.host_samples
            )
        _, own_columns = without_host_columns(reading)
        for flag, value in (
            (option("--redshift-frame"), self.redshift_frame),
            (option("--host-samples"), self.host_samples),
            (option("--column", own_columns), own_columns or None),
        ):
            if value is not None:
                raise InputError(
                    f"{flag} describes hosts. Give their table as {option('--hosts')}."
                )
        return None


def left_unused(reading: Mapping[str, Any], used: frozenset[str]) -> list[str]:
    """Name the options of `read_catalogue` that the hosts have not used."""
    columns_used = set(map(column_key, options_for(reading).columns)) <= used
    return [key for key in reading if key not in used and not (key == "columns" and columns_used)]


def all_hosts(
    earlier: Sequence[HostMeasurement], new: HostsRead | None, model: Model, *, chosen: bool
) -> HostMeasurement | None:
    """Fit all the hosts as one table, since they share their flows.

    Earlier hosts keep their settings and cosmology, unless the user has ``chosen`` the model.
    """
    parts: list[HostMeasurement | HostsRead] = [*earlier, *([] if new is None else [new])]
    if not parts:
        return None
    settings, cosmology = (model.hosts or HostSettings()).for_fitting(), model.cosmology
    before = {(each.settings, each.cosmology) for each in earlier}
    if len(before) > 1 and not chosen:
        raise InputError(
            "These fits have hosts under different [hosts] settings or cosmologies, and all hosts "
            "are fitted together. Fit them under one model."
        )
    if before and not chosen:
        [(settings, cosmology)] = before

    table, reading = _joined(parts)
    if before == {(settings, cosmology)} and len(table) == len(earlier[0].table):
        return earlier[0]
    return measure_hosts(table, reading, cosmology, settings)


def _joined(parts: Sequence[HostMeasurement | HostsRead]) -> tuple[HostTable, Reading]:
    """Join tables. A row that an earlier one has too, as two fits may, counts once."""
    tables, reading = [], Reading()
    seen: set[tuple[float, ...]] = set()
    for part in parts:
        hosts = part.table
        numbers = (*hosts.direction, hosts.redshift, hosts.distance, hosts.distance_error)
        # Single precision hides the last digits, which a trip through a file may change.
        rows = list(zip(*np.array(numbers, np.float32), strict=True))
        is_new = np.array([row not in seen for row in rows])
        seen.update(rows)
        if is_new.any():
            tables.append(hosts.select(is_new))
            extend_reading(reading, part.reading)
        if is_new.any() and not is_new.all():
            reading.notes.append(f"{(~is_new).sum():,} hosts are in two tables, and count once.")
    table = HostTable.joined(tables)
    require_few_enough(len(table))
    cure = (
        "An earlier fit or a mock brings its own hosts. To replace those, fit the catalogue again, "
        "or first refit with hosts=False."
    )
    require_each_once(table, cure)
    return table, reading
