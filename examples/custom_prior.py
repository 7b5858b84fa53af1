"""Run the public NumPyro model under your own sampler, with your own prior on the speed."""

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

import dipole_infer

measurement = dipole_infer.measure(dipole_infer.simulate(years=10, velocity="agn", seed=1))
priors = dipole_infer.make_priors(measurement)

with jax.enable_x64(True):
    sceptical = dist.HalfNormal(2e-3)
    sampler = MCMC(
        NUTS(dipole_infer.dipole_model), num_warmup=500, num_samples=2000, progress_bar=False
    )
    sampler.run(jax.random.key(0), measurement, priors, speed=sceptical)
    beta = np.asarray(sampler.get_samples()["beta"])

print(f"v/c = {beta.mean():.5f} +- {beta.std():.5f}")
