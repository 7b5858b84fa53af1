"""NUTS, compiled once as a function of the data."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc
from numpyro.infer.util import constrain_fn, potential_energy
from scipy.special import expit, ndtri

from dipole_infer._support.arrays import Array
from dipole_infer._support.tables import running_integral
from dipole_infer._support.threads import threaded_map
from dipole_infer.config.hypotheses import Hypothesis, dipole_sites, free_dipole
from dipole_infer.inference.fast import Guide, fast_model
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.inference.linear import LinearModel
from dipole_infer.inference.peak import Peak
from dipole_infer.inference.plain import Distributions, PriorNumbers, Structure
from dipole_infer.inference.quadrature import COARSE, integrate

CHAINS = 4
_TARGET_ACCEPTANCE = 0.9
_KNOT_STEP = 0.25
_KNOTS = np.arange(-4.5, 4.51, _KNOT_STEP)


def _speed_spline(likelihood: Likelihood, prior: Hypothesis, peak: Peak) -> Array:
    """Return heights and slopes of a rising map from a normal score to NumPyro's logit of v/c.

    The marginal of v/c can be half a Gaussian, a needle, or under a log-uniform prior a plateau
    with a peak at its end. No one step size suits all that, so the sampler moves in the score.
    """
    lower, upper = prior.speed.limits
    if lower == upper:
        return np.zeros((2, len(_KNOTS)))
    posterior = integrate(likelihood, prior, peak, COARSE)
    # The quadrature's nodes show where the probability is. Fill in between them, and add tails.
    nodes = np.log((posterior.speeds - lower) / (upper - posterior.speeds))
    nodes = np.interp(np.arange(0, len(nodes) - 1, 0.1), np.arange(len(nodes)), nodes)
    tail = np.linspace(0, 14, 141)[1:]
    logits = np.concatenate([nodes[0] - tail[::-1], nodes, nodes[-1] + tail])
    density = posterior.speed_density(lower + (upper - lower) * expit(logits))
    density *= (upper - lower) * expit(logits) * expit(-logits)
    below = running_integral(density, logits)
    scores = ndtri(np.clip(below / below[-1], 1e-13, 1 - 1e-13))
    heights = np.interp(_KNOTS, scores, logits)
    log_density = np.interp(heights, logits, np.log(density + 1e-300))
    slopes = _KNOT_STEP * np.exp(-(_KNOTS**2) / 2 - log_density) / np.sqrt(2 * np.pi)
    # Slopes under three times the rise on either side keep a cubic Hermite spline monotonic.
    rises = np.diff(heights)
    return np.array(
        [heights, np.minimum(slopes, 2.5 * np.minimum(np.r_[np.inf, rises], np.r_[rises, np.inf]))]
    )


def _follow_spline(spline: jax.Array, score: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the spline, continued in straight lines, and its derivative per knot step."""
    position = (score - _KNOTS[0]) / _KNOT_STEP
    index = jnp.clip(jnp.floor(position), 0, len(_KNOTS) - 2).astype(int)
    (start, stop), (first, last) = jax.lax.dynamic_slice_in_dim(spline, index, 2, axis=1)
    way = jnp.clip(position - index, 0, 1)
    square, cube = 3 * (stop - start) - 2 * first - last, first + last - 2 * (stop - start)
    slope = first + way * (2 * square + 3 * way * cube)
    height = start + way * (first + way * (square + way * cube))
    return height + slope * (position - index - way), slope


def _coordinates(linear: LinearModel, structure: Structure) -> dict[str, int]:
    """Return the size of each sampled site."""
    size_site, direction_site = dipole_sites(structure.intrinsic_only)
    sizes = {
        size_site: int(structure.speed != "fixed"),
        f"{direction_site}_latent": 2 * structure.free_direction,
        "alpha_latent": linear.alpha_factor.shape[1],
    }
    for name in structure.free_nuisances:
        sizes[f"{name}_latent"] = len(linear.nuisances[name].sd)
    return {name: size for name, size in sizes.items() if size}


@partial(jax.jit, static_argnames=("structure", "warmup", "draws"))
def _chain(
    key: jax.Array,
    start: jax.Array,
    linear: LinearModel,
    numbers: PriorNumbers,
    guide: Guide,
    spline: jax.Array,
    *,
    structure: Structure,
    warmup: int,
    draws: int,
) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
    sizes = _coordinates(linear, structure)
    size_site, direction_site = dipole_sites(structure.intrinsic_only)
    arguments = (linear, Distributions.of(structure, numbers, linear), guide)

    def sites(point: jax.Array) -> tuple[dict[str, jax.Array], Any]:
        parts = dict(zip(sizes, jnp.split(point, np.cumsum([*sizes.values()])[:-1]), strict=True))
        if size_site not in parts:
            return parts, 0.0
        logit, slope = _follow_spline(spline, point[0])
        return parts | {size_site: logit}, jnp.log(slope)

    # The kernel asks for the potential in two places; a nested jit traces the model only once.
    @jax.jit
    def potential(point: jax.Array) -> jax.Array:
        values, log_jacobian = sites(point)
        return potential_energy(fast_model, arguments, {}, values) - log_jacobian

    def step(state: Any, _: None) -> tuple[Any, tuple[jax.Array, dict[str, jax.Array]]]:
        state = transition(state)
        statistics = {
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "acceptance_rate": state.accept_prob,
            "n_steps": state.num_steps,
            "step_size": state.adapt_state.step_size,
        }
        return state, (state.z, statistics)

    def constrained(point: jax.Array) -> dict[str, jax.Array]:
        values = constrain_fn(fast_model, arguments, {}, sites(point)[0], True)
        kept = ("beta", "direction", size_site, direction_site, "alpha", *linear.nuisances)
        return {name: values[name] for name in kept}

    initialise, transition = hmc(potential, algo="NUTS")
    state = initialise(
        start,
        warmup,
        step_size=0.5,
        target_accept_prob=_TARGET_ACCEPTANCE,
        trajectory_length=None,
        rng_key=jax.random.wrap_key_data(key, impl="threefry2x32"),
    )
    _, history = jax.lax.scan(step, state, length=warmup + draws)
    points, statistics = jax.tree.map(lambda values: values[warmup:], history)
    return jax.vmap(constrained)(points), statistics


def sample(
    likelihood: Likelihood,
    prior: Hypothesis,
    peak: Peak,
    *,
    seed: int,
    warmup: int,
    draws: int,
    threads: int | None = None,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Run the chains. Return their draws and statistics, with leading axes (chain, draw)."""
    linear = likelihood.linear
    structure, free = Structure.of(prior, linear), free_dipole(prior)
    arrays = (linear, PriorNumbers.of(prior, peak.direction), Guide.of(likelihood, free, peak))
    spline = _speed_spline(likelihood, free, peak)
    random = np.random.default_rng(seed)
    keys = random.integers(0, 2**32, (CHAINS, 2), dtype=np.uint32)
    starts = random.uniform(-2, 2, (CHAINS, sum(_coordinates(linear, structure).values())))

    def run(chain: int) -> Any:
        # The setting is local to a thread, so the user's own configuration is never touched.
        with jax.enable_x64(True):
            settings: dict[str, Any] = {"structure": structure, "warmup": warmup, "draws": draws}
            return jax.device_get(_chain(keys[chain], starts[chain], *arrays, spline, **settings))

    # JAX lets one thread compile while the others wait.
    chains = list(threaded_map(run, range(CHAINS), threads))
    return jax.tree.map(lambda *parts: np.stack(parts), *chains)
