"""What the tests of hosts, and their long checks, share."""

import numpy as np

import dipole_infer
from dipole_infer.catalogue.hosts.read import read_hosts
from dipole_infer.estimators.hosts.measure import measure_hosts
from dipole_infer.physics.host_settings import HostSettings
from flow_fields import CASES, hosts_seen, observers
from support import APEX

COSMOLOGY = dipole_infer.Cosmology()


def model_with(per_year=60, z_max=0.1, distance_error=0.02, model="et-2ce", **settings):
    follow_up = {"per_year": per_year, "z_max": z_max, "distance_error": distance_error}
    return dipole_infer.load_model(model).replace(hosts=follow_up | settings)


def mock_hosts(count=60, velocity="agn", seed=0, **settings):
    model = model_with(count, **settings)
    return dipole_infer.simulate(model=model, velocity=velocity, seed=seed).hosts()


def read(source, *, frame=None, samples=None, **reading):
    return read_hosts(source, reading, COSMOLOGY, frame=frame, samples=samples)


def measured(source, **settings):
    found = read(source)
    return measure_hosts(found.table, found.reading, COSMOLOGY, HostSettings(**settings))


def pulls_in(field, case, seed, side=6, **settings):
    """Return each observer's error in velocity, whitened by the covariance that the fit claims."""
    speed, options = CASES[case]
    random, pulls = np.random.default_rng(seed), []
    for place in observers(side):
        fit = measured(hosts_seen(field, place, speed * APEX, random, **options), **settings).fit
        variances, axes = np.linalg.eigh(fit.covariance)
        pulls.append(axes / np.sqrt(variances) @ axes.T @ (fit.velocity - speed * APEX))
    return np.array(pulls)
