"""The same posterior by other routes. Each runs as its own process, and prints JSON.

Usage: python rivals.py bilby|stock CATALOGUE
"""

import json
import sys
import tempfile
import time

import numpy as np

import dipole_infer


def with_bilby(
    measurement: dipole_infer.Measurement, priors: dipole_infer.Priors
) -> dict[str, float]:
    """Run dynesty with 1000 live points and bilby's defaults, on a likelihood written afresh."""
    import bilby
    from scipy.linalg import block_diag

    observed = measurement.values.ravel()
    precision = np.linalg.inv(
        block_diag(*(part.covariance for part in measurement.populations.values()))
    )
    mean, factor = priors.alphas["bns"].mean, np.linalg.cholesky(priors.alphas["bns"].covariance)

    class Likelihood(bilby.Likelihood):
        def log_likelihood(self, parameters: dict[str, float]) -> float:
            ra, dec = parameters["ra"], parameters["dec"]
            direction = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
            alphas = np.r_[1, 1, 1, mean + factor @ [parameters[f"z{i}"] for i in range(3)]]
            residual = observed - parameters["beta"] * np.outer(alphas, direction).ravel()
            return (observed @ precision @ observed - residual @ precision @ residual) / 2

    prior = bilby.core.prior
    parameters = {
        "beta": prior.Uniform(0, 0.05),
        "ra": prior.Uniform(0, 2 * np.pi, boundary="periodic"),
        "dec": prior.Cosine(),
    } | {f"z{i}": prior.Normal(0, 1) for i in range(3)}
    with tempfile.TemporaryDirectory() as folder:
        result = bilby.run_sampler(
            Likelihood(),
            parameters,
            sampler="dynesty",
            nlive=1000,
            outdir=folder,
            save=False,
            check_point=False,
            check_point_plot=False,
            print_progress=False,
            seed=0,
        )
    beta = result.posterior["beta"]
    return {
        "mean": beta.mean(),
        "sd": beta.std(),
        "samples": len(beta),
        "ln_bayes": result.log_evidence,
        "ln_bayes_error": result.log_evidence_err,
    }


def with_stock_mcmc(
    measurement: dipole_infer.Measurement, priors: dipole_infer.Priors
) -> dict[str, float]:
    """Time NumPyro's own ``MCMC.run`` on the public model, with as many steps as a fit takes."""
    import jax
    from numpyro.infer import MCMC, NUTS

    with jax.enable_x64(True):
        kernel = NUTS(dipole_infer.dipole_model, target_accept_prob=0.9, dense_mass=True)
        sampler = MCMC(
            kernel,
            num_warmup=500,
            num_samples=1000,
            num_chains=4,
            chain_method="sequential",
            progress_bar=False,
        )
        start = time.perf_counter()
        sampler.run(jax.random.key(0), measurement, priors)
        beta = np.asarray(sampler.get_samples()["beta"])
    return {"seconds": time.perf_counter() - start, "mean": beta.mean()}


if __name__ == "__main__":
    measured = dipole_infer.measure(sys.argv[2])
    route = {"bilby": with_bilby, "stock": with_stock_mcmc}[sys.argv[1]]
    print(json.dumps(route(measured, dipole_infer.make_priors(measured))))
