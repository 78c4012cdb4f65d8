"""How long a crack waits under the threshold, where the load or the geometry changes with time."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.extrema import maximum, smallest
from jaxrel.core.model import Scalar
from jaxrel.core.roots import find_root
from jaxrel.growth.crack import Crack

_SHARES = np.linspace(0, 1, 17)  # of the time left. A spell over the threshold that falls between two is missed


def _arrest(share: Scalar, crack: Crack, sizes: Array, now: Scalar, left: Scalar) -> Scalar:
    return crack.arrest_of_front(sizes, crack.time(now + share * left))


def _until_onset(share: Scalar, args: tuple[Array, Crack, Array, Scalar, Scalar]) -> Scalar:
    """The arrest, whose root is the onset of growth. With no onset to find, it is a line that ends the search."""
    resumes, *rest = args
    return jnp.where(resumes, _arrest(share, *rest), -share)  # type: ignore[arg-type]


def wait_of(crack: Crack, sizes: Array, now: Scalar, left: Scalar) -> tuple[Scalar, Scalar]:
    """The time from `now` until the crack can grow, and its least arrest in the time `left`. All are by its clock.

    A crack that cannot grow in that time waits until it comes nearest to doing so. The life is then continuous both
    where a rising load comes too late, and where a falling one is too low from the first.
    """
    args, shares = (crack, sizes, now, left), jnp.asarray(_SHARES)
    arrests = jax.vmap(lambda share: _arrest(share, *args))(shares)
    grows = arrests <= 0
    after = jnp.argmax(grows)
    low, high = shares[maximum(after - 1, 0)], shares[after]
    onset = find_root(_until_onset, (after > 0, *args), low, low, high, tolerance=1e-10, continuous=True).x
    return left * jnp.where(grows.any(), onset, shares[jnp.argmin(arrests)]), smallest(arrests)
