"""The von Mises-Fisher distribution, which NumPyro lacks, and coordinates on its sphere."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array as JaxArray
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.transforms import Transform, biject_to

_TINY = 1e-30
FLAT = 1e-12  # a concentration that is no different from none, and can be divided by


def onto_sphere(point: JaxArray, frame: Any, concentration: Any) -> tuple[JaxArray, JaxArray]:
    """Carry points x ``(..., 2)`` of the plane to unit vectors n; also return ln |dn/dx|.

    A standard normal x becomes a von Mises-Fisher n about the third column of ``frame``: the
    uniform variate exp(-|x|^2/2) goes through the inverse CDF of the polar angle, and x/|x| gives
    the azimuth. So the Jacobian is the ratio of those two densities.
    """
    square = (point * point).sum(axis=-1, keepdims=True) + _TINY
    uniform, reach = -jnp.expm1(-square / 2), -jnp.expm1(-2 * concentration)
    # 1 - cos(polar angle). Each form keeps its digits where the other loses them.
    sharp = -jnp.logaddexp(-square / 2, jnp.log(uniform) - 2 * concentration)
    broad = -jnp.log1p(-uniform * jnp.minimum(reach, 0.5))
    drop = jnp.where(reach < 0.5, broad, sharp) / concentration
    across = point * jnp.sqrt(jnp.maximum(drop * (2 - drop), _TINY) / square)
    direction = jnp.concatenate([across, 1 - drop], axis=-1) @ frame.T
    log_jacobian = concentration * drop - square / 2 - jnp.log(concentration / reach)
    return direction, log_jacobian[..., 0]


class _Sphere(constraints.Constraint):
    """Unit vectors. Samplers move in a plane that is centred on the third column of ``frame``."""

    event_dim = 1

    def __init__(self, frame: Any) -> None:
        self.frame = frame

    def __call__(self, x: Any) -> Any:
        return jnp.abs(jnp.linalg.norm(x, axis=-1) - 1) < 1e-5

    def feasible_like(self, prototype: Any) -> Any:
        return jnp.broadcast_to(self.frame[:, 2], jnp.shape(prototype))

    def tree_flatten(self) -> Any:
        return (self.frame,), (("frame",), {})


class _PlaneToSphere(Transform):
    """`onto_sphere` with no concentration, which makes an isotropic direction a standard normal."""

    domain = constraints.real_vector

    def __init__(self, frame: Any) -> None:
        self.frame = frame

    @property
    def codomain(self) -> Any:
        return _Sphere(self.frame)

    def __call__(self, x: Any) -> Any:
        return onto_sphere(x, self.frame, FLAT)[0]

    def _inverse(self, y: Any) -> Any:
        across, height = jnp.split(y @ self.frame, [2], axis=-1)
        square = -2 * jnp.log(jnp.clip((1 + height) / 2, _TINY, 1))
        return across * jnp.sqrt(square / ((across**2).sum(axis=-1, keepdims=True) + _TINY))

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Any:
        return onto_sphere(x, self.frame, FLAT)[1]

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], 3)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], 2)

    def tree_flatten(self) -> Any:
        return (self.frame,), (("frame",), {})


biject_to.register(_Sphere, lambda sphere: _PlaneToSphere(sphere.frame))


class VonMisesFisher(Distribution):
    """p(n) = k exp(k (cos(theta) - 1)) / (2 pi (1 - exp(-2k))), per steradian.

    Args:
        frame: Orthonormal columns, shape ``(3, 3)``; theta is the angle from the third.
        concentration: k. With 0, the direction is isotropic.
    """

    pytree_data_fields = ("frame", "concentration")

    def __init__(self, frame: Any, concentration: Any) -> None:
        self.frame, self.concentration = frame, jnp.maximum(concentration, FLAT)
        super().__init__(event_shape=(3,), validate_args=False)

    @property
    def support(self) -> Any:
        return _Sphere(self.frame)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        normal = jax.random.normal(key, (*sample_shape, 2))
        return onto_sphere(normal, self.frame, self.concentration)[0]

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        k = self.concentration
        return k * (value @ self.frame[:, 2] - 1) + jnp.log(k / (-2 * jnp.pi * jnp.expm1(-2 * k)))
