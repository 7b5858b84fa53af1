from types import SimpleNamespace

import numpy as np
import pytest

from dipole_infer.catalogue import Reading, read_catalogue


@pytest.fixture(scope="session")
def make_events():
    """Return a function that draws an isotropic table in the package's own columns."""

    def make(size=60, seed=0):
        random = np.random.default_rng(seed)
        heavy = random.random(size) < 0.5
        return {
            "ra": random.uniform(0, 2 * np.pi, size),
            "dec": np.arcsin(random.uniform(-1, 1, size)),
            "luminosity_distance": random.uniform(800, 9000, size),
            "chirp_mass": np.where(heavy, random.uniform(15, 60, size), random.uniform(1, 2, size)),
            "population": np.where(heavy, "bbh", "bns"),
        }

    return make


@pytest.fixture(scope="session")
def load():
    """Return a function that reads a source into whole columns, with how it was read."""

    def read(source, **options):
        reading = Reading()
        chunks = list(read_catalogue(source, **options).stream(reading))
        columns = {
            key: np.concatenate([getattr(chunk, key) for chunk in chunks], axis=-1)
            if all(getattr(chunk, key) is not None for chunk in chunks)
            else None
            for key in ("direction", "distance", "chirp_mass", "mass_ratio", "snr", "name")
        }
        return SimpleNamespace(
            **columns,
            population=np.array([chunk.population for chunk in chunks for _ in range(len(chunk))]),
            chunks=chunks,
            inputs=reading.inputs,
            notes=" ".join(reading.notes),
            warnings={notice.code: notice.message for notice in reading.warnings},
        )

    return read


@pytest.fixture(scope="session")
def vectors():
    """Return the textbook formula for unit vectors, which the package does not use."""
    return lambda ra, dec: np.array(
        [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]
    )


@pytest.fixture(scope="session")
def assert_same(vectors):
    """Return a function that compares what was read with a table, in any order of rows."""

    def compare(read, table, tolerance=1e-9):
        ours, theirs = np.argsort(read.distance), np.argsort(table["luminosity_distance"])
        expected = {key: np.asarray(column)[theirs] for key, column in table.items()}
        direction = vectors(expected["ra"], expected["dec"])
        np.testing.assert_allclose(read.direction[:, ours], direction, atol=tolerance)
        np.testing.assert_allclose(read.distance[ours], expected["luminosity_distance"], tolerance)
        np.testing.assert_allclose(read.chirp_mass[ours], expected["chirp_mass"], tolerance)
        if "population" in table:
            assert list(read.population[ours]) == list(expected["population"])

    return compare


@pytest.fixture(scope="session")
def make_samples():
    """Return a function that draws one event's posterior samples, under bilby's names."""

    def make(seed=0, size=400):
        random = np.random.default_rng(seed)
        return {
            "ra": random.normal(random.uniform(2, 4), 0.3, size),
            "dec": random.normal(random.uniform(-0.5, 0.5), 0.15, size),
            "luminosity_distance": random.normal(1500, 200, size),
            "mass_1": random.normal(40, 2, size),
            "mass_2": random.normal(28, 2, size),
        }

    return make
