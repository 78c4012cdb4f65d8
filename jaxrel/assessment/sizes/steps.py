"""Models in which a crack grows by random steps. The steps are in its clock, so that on average it follows its law.

Each has the long-run mean and variance of the noise. Where the rate does not depend on the size, the steps are in size.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, i1e

from jaxrel.assessment.sizes.clocks import Noisy, tabulated
from jaxrel.core.extrema import maximum, minimum

_ADVANCE = 0.1  # the chance that a duty cycle takes the chain to its next state
_MOST_STEPS = 1e7  # beyond which the shape is normal, and only the scatter still falls
_CELLS = np.linspace(0, 1, 1025)  # edges of the cells on which the density of the jumps is summed


def markov_chain(noisy: Noisy) -> Array:
    """In each duty cycle the damage stays, or moves one state on (Bogdanoff and Kozin 1985), so the state is binomial.

    The sizes of a state are spread over its width.
    """
    mean, std = noisy.long_run_moments()
    advances = minimum((1 - _ADVANCE) * (mean / std) ** 2, _MOST_STEPS)
    cycles, scatter = advances / _ADVANCE, jnp.sqrt(advances * (1 - _ADVANCE))
    stride = jnp.ceil(scatter / 50)  # many states are taken together
    states = maximum(jnp.floor(advances) - 512 * stride, 0) + stride * np.arange(1024)
    stays = maximum(cycles - states, -1 + 1e-9)
    logs = gammaln(cycles + 1) - gammaln(states + 1) - gammaln(stays + 1)
    masses = jnp.exp(minimum(logs + states * np.log(_ADVANCE) + stays * np.log1p(-_ADVANCE), 0)) * (states < cycles + 1)
    table = tabulated(jnp.append(states, states[-1] + stride) - stride / 2, masses, 7.0)
    return maximum(mean + std * (table - advances) / scatter, 0)


def jumps(noisy: Noisy) -> Array:
    """A Poisson number of exponential jumps (Sobczyk and Spencer 1992). With none, the crack is as it was."""
    mean, std = noisy.long_run_moments()
    count = minimum(2 * (mean / std) ** 2, _MOST_STEPS)
    # In the root r of the sum of unit jumps, Bessel's density is 2 √count exp(−(r − √count)²) I₁e(2 r √count).
    root = jnp.sqrt(count)
    lowest = maximum(root - 6.5, 0)
    edges = lowest + (root + 6.5 - lowest) * _CELLS
    middles = (edges[1:] + edges[:-1]) / 2
    masses = jnp.diff(edges) * 2 * root * jnp.exp(-((middles - root) ** 2)) * i1e(2 * root * middles)
    table = tabulated(edges**2, masses, 7.0, jnp.exp(-count))
    return maximum(mean + std * (table - count) / jnp.sqrt(2 * count), 0)
