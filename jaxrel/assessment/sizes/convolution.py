"""The clock as a sum over ten blocks of load, whose increments are taken as independent (Beck 2003, §9.1.1).

Each block has its true distribution, so all that is lost is the correlation between blocks.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.sizes.clocks import Noisy, tabulated
from jaxrel.assessment.sizes.curve import non_decreasing, normal_weights
from jaxrel.core.extrema import maximum, minimum

_BLOCKS, _CELLS = 10, 4096  # cells of the grid on which one block's distribution is held
_SCORES = np.linspace(-7.5, 7.5, 3001)
_WEIGHTS = normal_weights(_SCORES)


def convolution(noisy: Noisy) -> Array:
    """The quantiles of W/t, from the tenfold convolution of one block's distribution, by the fast Fourier transform."""
    process, length = noisy.noise.translation(noisy.time)
    block = process.block(length / _BLOCKS)
    values = (block.function(jnp.asarray(_SCORES)) - block.mean) / block.std
    low = -non_decreasing(-values)[-1]
    width = (minimum(non_decreasing(values)[-1], 200) - low) / (_CELLS - 2)
    # Each value is shared between the two nearest points of the grid, which keeps the mean.
    places = minimum((values - low) / width, _CELLS - 2)
    cells = jnp.floor(places).astype(int)
    masses = jnp.zeros(_CELLS).at[cells].add(_WEIGHTS * (1 + cells - places))
    masses = masses.at[cells + 1].add(_WEIGHTS * (places - cells))
    count = _BLOCKS * _CELLS
    sums = jnp.fft.irfft(jnp.fft.rfft(masses, count) ** _BLOCKS, count)
    table = tabulated(_BLOCKS * low + width * (np.arange(count + 1) - 0.5), sums, 6.0)
    return maximum(block.mean + block.std * table / _BLOCKS, 0)
