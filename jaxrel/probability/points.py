"""Standard normal points for the simulation methods: pseudo-random, or from a scrambled Sobol sequence.

Random bits come from the counter-based generator SplitMix64, so any point can be made from its number alone, alike in
NumPy and in JAX. Uniform fractions become normal scores by Wichura's approximation of Φ⁻¹.
"""

import functools
import numbers
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxrel.core.arrays import xp
from jaxrel.core.errors import ModelError

DEFAULT_SEED = 0
_MOST_DIMENSIONS = 256  # of a Sobol point; further coordinates are pseudo-random
_INDEX_BITS = 14  # a Sobol sequence starts again with a new scramble after 2^14 points, which keeps its tables small

# The rational approximation AS 241 of Φ⁻¹ (Wichura 1988), in single precision: a numerator and a denominator for
# each of three ranges. The numbers that part the ranges in `_normal_of` are the algorithm's too.
_CENTRE = (59.109374720, 159.29113202, 50.434271938, 3.3871327179), (67.187563600, 78.757757664, 17.895169469, 1)
_NEAR = (0.17023821103, 1.3067284816, 2.7568153900, 1.4234372777), (0.12021132975, 0.73700164250, 1)
_FAR = (0.017337203997, 0.42868294337, 3.0812263860, 6.6579051150), (0.012258202635, 0.24197894225, 1)


def key_data(key: Any) -> Any:
    """The two words of a key, which may be given as None, a seed, or a JAX key of either style."""
    key = DEFAULT_SEED if key is None else key
    if isinstance(key, numbers.Integral) and not isinstance(key, bool) and 0 <= int(key) < 2**64:
        return np.array(divmod(int(key), 2**32), np.uint32)
    if isinstance(key, Array | np.ndarray):
        if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
            key = jax.random.key_data(key)[..., :2]
        if key.shape == (2,) and key.dtype == np.uint32:
            return key
        if key.shape == () and np.issubdtype(key.dtype, np.integer):
            return jax.random.key_data(jax.random.key(key, impl="threefry2x32"))
    raise ModelError("must be one JAX key, such as jax.random.key(1), or a whole number from zero.", "key")


def _mix(state: Array) -> Array:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> 31)


def stream(key: Array) -> Array:
    """The 64-bit state from which all of an analysis' random bits follow."""
    words = key.astype(np.uint64)
    return bits(xp.zeros((), np.uint64), (words[0] << 32) | words[1])


def bits(state: Array, counter: Any) -> Array:
    """Output number `counter` of a SplitMix64 generator. It also serves as the state of an independent stream.

    It compiles to a few instructions, where JAX's own generator is slow both to compile and to run on a CPU.
    """
    return _mix(state + (xp.asarray(counter).astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15))


def _normal_of(fraction: Array, upper: Array) -> Array:
    """The normal score whose smaller tail is half of `fraction`, on the `upper` side or the lower.

    The tail is given directly, and never as 1 − p, so 32-bit floats keep 7 digits of it.
    """
    tail = fraction.astype(np.float32)
    q, r = 0.5 - 0.5 * tail, xp.sqrt(-xp.log(0.5 * tail))
    centre, near, far = (
        _polynomials(0.180625 - q * q, *_CENTRE),
        _polynomials(r - 1.6, *_NEAR),
        _polynomials(r - 5, *_FAR),
    )
    top = xp.where(q <= 0.425, q * centre[0], xp.where(r <= 5, near[0], far[0]))
    bottom = xp.where(q <= 0.425, centre[1], xp.where(r <= 5, near[1], far[1]))
    # The division comes last, since XLA would repeat any cheaper step in everything that reads the point.
    return (xp.where(upper, top, -top) / bottom).astype(float)


def _polynomials(x: Array, *polynomials: tuple[float, ...]) -> list[Array]:
    """Each polynomial at `x`, by Horner's rule, from coefficients with the highest power first."""
    return [functools.reduce(lambda total, c: total * x + c, terms[1:], terms[0] + 0 * x) for terms in polynomials]


def random_normals(state: Array, index: Array, dimensions: int) -> Array:
    """Independent points, one for each entry of `index`. They reach 9 standard deviations."""
    random = bits(state, index[..., None] * dimensions + np.arange(dimensions))
    shape, random = random.shape, random.ravel()  # XLA makes poor vector code of a short last axis
    high, low = (random >> 33).astype(np.int32), (random.astype(np.uint32) >> 1).astype(np.int32)
    fraction = (high.astype(np.float32) + (low.astype(np.float32) + 0.5) * 2.0**-31) * 2.0**-31
    return _normal_of(fraction, (random & 1) == 1).reshape(shape)


def _reverse_bits(x: Any) -> Any:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        x = ((x >> shift) & np.uint32(mask)) | ((x & np.uint32(mask)) << shift)
    return (x >> 16) | (x << 16)


@functools.cache
def _directions(dimensions: int) -> np.ndarray:
    """Sobol direction numbers with their bits reversed, one row for each bit of a point's index."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, scramble=False, bits=32).random_base2(_INDEX_BITS)
    # The points come in Gray-code order, where number 2^(k+1) − 1 is the k-th direction alone.
    return _reverse_bits((points[2 ** np.arange(1, _INDEX_BITS + 1) - 1] * 2.0**32).astype(np.uint32))


@functools.cache
def _first_points(count: int, dimensions: int) -> np.ndarray:
    """The first `count` points of the unscrambled sequence, as integers with their bits reversed."""
    table = np.zeros((1, dimensions), np.uint32)
    for direction in _directions(dimensions)[: count.bit_length() - 1]:
        table = np.concatenate([table, table ^ direction])
    return table


def sobol_normals(state: Array, chunk: Any, count: int, dimensions: int) -> Array:
    """Chunk number `chunk` of a Sobol sequence, of `count` points (a power of two), scrambled by `state`.

    Each point is standard normal on its own, out to 6.3 standard deviations, so streams are independent replicates.
    After 16,384 points the sequence starts again with a new scramble. `state` and `chunk` may be arrays that broadcast.
    """
    state, chunk = xp.asarray(state)[..., None], xp.asarray(chunk)[..., None]
    if dimensions > _MOST_DIMENSIONS:
        index = chunk * count + xp.arange(count)
        rest = random_normals(bits(state[..., None], 2**62), index, dimensions - _MOST_DIMENSIONS)
        return xp.concatenate([sobol_normals(state[..., 0], chunk[..., 0], count, _MOST_DIMENSIONS), rest], axis=-1)
    if dimensions == 0:
        return xp.zeros((*np.broadcast_shapes(state.shape, chunk.shape)[:-1], count, 0))
    low_bits = count.bit_length() - 1
    chosen = (chunk >> np.arange(_INDEX_BITS - low_bits))[..., None] & 1
    offset = xp.bitwise_xor.reduce(xp.where(chosen == 1, _directions(dimensions)[low_bits:], np.uint32(0)), axis=-2)
    seeds = bits(state, (chunk >> (_INDEX_BITS - low_bits)) * dimensions + np.arange(dimensions))
    x = _reverse_bits(_scramble(offset[..., None, :] ^ _first_points(count, dimensions), seeds[..., None, :]))
    upper = x >= np.uint32(2**31)
    return _normal_of((xp.where(upper, ~x, x).astype(np.int32).astype(np.float32) + 0.5) * 2.0**-31, upper)


def _scramble(x: Array, seeds: Array) -> Array:
    """Owen's nested scramble, as a hash in which each bit depends only on those below (Laine and Karras 2011)."""
    first, second = seeds.astype(np.uint32), (seeds >> 32).astype(np.uint32)
    x = (x + first) * (second | 1)
    for multiplier in (0x6C50B47C, 0xB82F1E52, 0xC7AFE638, 0x8D22F6E6):
        x = x ^ x * np.uint32(multiplier)
    return x
