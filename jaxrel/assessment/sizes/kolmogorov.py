"""The clock from Kolmogorov's equation for W and the noise's own G together (Zheng and Ellingwood 1998, §3.1.3).

∂p/∂t = −X(g) ∂p/∂w + ∂(gp)/∂g + ∂²p/∂g² is solved by Fourier series in w and Hermite polynomials in g. Each wave then
has a small linear system, whose matrix exponential takes it through the whole time at once. Nothing is assumed of the
correlation time or of the distribution.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.sizes.clocks import Noisy, moments_of, tabulated
from jaxrel.assessment.sizes.limit_state import CLOCK_SCORES
from jaxrel.core.extrema import clip, maximum, minimum

_ORDERS = np.arange(28)  # of the Hermite polynomials
# Multiplying by g is a matrix on the polynomials. Its eigenvectors turn any function of g into one.
_NODES, _VECTORS = np.linalg.eigh(np.diag(np.sqrt(_ORDERS[1:]), -1))
_WAVES, _CELLS = np.arange(256), 4096  # of the Fourier series in w, and of the grid on which it is summed
_FILTER = np.exp(-30 * (_WAVES / len(_WAVES)) ** 8)  # damps the shortest waves, against Gibbs' ripples
_SHORTEST, _LONGEST = 1.5, 1e5  # the times that are solved for, in correlation times
_HALVINGS = 26  # of a matrix, so that four terms of its exponential are enough
_REACH = 5.5  # the score beyond which the series' ripples exceed the tail


def _exponential(matrices: Array) -> Array:
    """exp(A) − I by scaling and squaring. Leaving the unit matrix out keeps the digits through the squarings."""
    small = matrices / 2**_HALVINGS
    square = small @ small
    start = small + square / 2 + square @ (small / 6 + square / 24)
    return jax.lax.scan(lambda power, _: (2 * power + power @ power, None), start, length=_HALVINGS)[0]


def kolmogorov(noisy: Noisy) -> tuple[Array, Array]:
    """The quantiles of W/t, and whether the series resolve them: they must give its known mean and variance."""
    process, length = noisy.noise.translation(noisy.time)
    solved = clip(length, _SHORTEST, _LONGEST)
    guess = process.block(solved)
    ends = (guess.function(jnp.array([-7.0, 6.5])) - guess.mean) / guess.std
    low, high = jax.lax.stop_gradient(minimum(ends[0], -2) - 2), jax.lax.stop_gradient(maximum(ends[1], 5) + 2)
    rates = (process.function(jnp.asarray(_NODES)) - guess.mean) / guess.std
    drift, frequencies = (_VECTORS * rates) @ _VECTORS.T, 2 * np.pi * _WAVES / (high - low)

    def transform(frequency: Array) -> Array:
        return 1 + _exponential(-solved * np.diag(_ORDERS) - 1j * frequency * drift)[0, 0]

    waves = jax.lax.map(jax.checkpoint(transform), frequencies, batch_size=16)
    masses = jnp.fft.irfft(_FILTER * waves * jnp.exp(1j * frequencies * low), _CELLS)
    shape = tabulated(low + (high - low) * (np.arange(_CELLS + 1) - 0.5) / _CELLS, masses, _REACH)
    offset, scale = moments_of(shape)
    # In less time G hardly moves between its nodes. The shape then lies between this one and that of X itself.
    start = (process.function(jnp.asarray(CLOCK_SCORES)) - process.mean) / process.std
    shape = start + minimum(length / _SHORTEST, 1) * ((shape - offset) / scale - start)
    is_resolved = (jnp.abs(offset) < 0.01) & (jnp.abs(scale - 1) < 0.01)
    return maximum(process.mean + jnp.sqrt(process.variance(length)) * shape / moments_of(shape)[1], 0), is_resolved
