"""Each curve cut into stretches that should take equal shares of its life.

The mean of their log rates is then the log life, so a fit to them gets the life right even where the law does not quite
hold. Near a pilot exponent, the log of a stretch's cycles is linear in ln C and m.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.errors import ModelError
from jaxrel.core.tracing import run
from jaxrel.fracture.geometry import Geometry
from jaxrel.growth.crack import Crack
from jaxrel.growth.integrator import grow
from jaxrel.growth.paris import Paris
from jaxrel.loads.blend import Blend
from jaxrel.loads.discrete import ConstantRanges
from jaxrel.updating.specimens import Curve

PARTS = 8  # stretches of a curve: each is long beside the error of a reading
_EXPONENTS = 0.2, 20.0  # an m outside these shows a mistake in the data
_PASSES = 4  # of cutting the curves and fitting the pilot exponent in turn


class Stretches(NamedTuple):
    """A row for each specimen. One with few readings has stretches with a share of zero."""

    log_k: np.ndarray  # the mean of ln ΔK over the cycles
    log_rate: np.ndarray  # of growth per cycle, at that ΔK
    shares: np.ndarray  # of the life, by the pilot law
    ends: np.ndarray  # the cycles at which each ends

    @property
    def centre(self) -> float:
        return float(np.average(self.log_k, weights=self.shares))

    def line(self) -> tuple[float, float]:
        """The log rate at the `centre`, and its slope, by least squares."""
        x, level = self.log_k - self.centre, np.average(self.log_rate, weights=self.shares)
        spread = np.average(x**2, weights=self.shares)
        slope = np.average(x * self.log_rate, weights=self.shares) / spread if spread > 1e-10 else np.nan
        return float(level), float(slope)


def crack_of(geometry: Geometry, m: Any) -> Crack:
    """With C = 1, under one cycle of unit range in each unit of time."""
    return Crack(geometry, Paris(log_c=0.0, m=m), Blend.of(ConstantRanges(range=1.0)))


def log_lives(geometry: Geometry, m: float, first: Any, last: Any, stress_range: Any) -> tuple[np.ndarray, np.ndarray]:
    """ln(C × the cycles) from the size `first` to `last`, and the mean of ln ΔK, which is minus its slope in m."""

    def one(first: Array, last: Array) -> Array:
        def log_life(m: Array) -> Array:
            length = jnp.log(last / first)
            return jnp.log(length) + grow(crack_of(geometry, m), first, length, jnp.zeros(())).log_pace

        return jnp.stack(jax.jvp(log_life, (jnp.asarray(m, float),), (jnp.ones(()),)))

    first, last = np.broadcast_arrays(first, last)
    values, slopes = np.array(run(lambda: jax.vmap(one)(first.ravel(), last.ravel()))).T.reshape(2, *last.shape)
    if not np.isfinite(values + slopes).all():
        raise ModelError("gives no positive K at some of the sizes that were measured.", "geometry")
    return values - m * np.log(stress_range), np.log(stress_range) - slopes


def _cuts(curve: Curve, wanted: np.ndarray) -> np.ndarray:
    """The readings that are nearest to the log sizes `wanted`, from the first to the last."""
    inner = np.rint(np.interp(wanted, np.log(curve.sizes), np.arange(len(curve.sizes)))).astype(int)
    cuts = np.unique([0, *inner, len(curve.sizes) - 1])
    return np.pad(cuts, (0, PARTS + 1 - len(cuts)), mode="edge")


def _cut(curves: Sequence[Curve], wanted: Any, geometry: Geometry, m: float) -> tuple[Stretches, np.ndarray]:
    """The stretches between the readings nearest to the log sizes `wanted`; and the sizes at those cuts."""
    cuts = list(map(_cuts, curves, wanted))
    sizes, cycles = (np.array([curve[i][at] for curve, at in zip(curves, cuts, strict=True)]) for i in (0, 1))  # type: ignore[index]
    stresses, spent = np.array([[curve.stress_range] for curve in curves]), np.diff(cycles)
    # Every life is from the first reading, as a crack with two sizes has its initial shape only there.
    logs, means = log_lives(geometry, m, sizes[:, :1], sizes[:, 1:], stresses)
    so_far = np.exp(logs - logs[:, -1:])
    shares = np.diff(so_far, prepend=0)
    exists = (spent > 0) & (shares > 1e-9)
    safe = np.where(exists, shares, 1)
    log_k = np.diff(so_far * means, prepend=0) / safe
    log_rate = logs[:, -1:] + np.log(safe / np.where(exists, spent, 1)) + m * log_k
    return Stretches(log_k * exists, log_rate * exists, shares * exists, cycles[:, 1:]), sizes


def stretches_of(curves: Sequence[Curve], geometry: Geometry) -> Stretches:
    """Cut the curves evenly in log size, and then again and again by the pilot law that the last cuts gave."""
    even, m = np.arange(1, PARTS) / PARTS, 3.0
    wanted = [np.interp(even, [0, 1], np.log(curve.sizes[[0, -1]])) for curve in curves]
    for _ in range(_PASSES):
        found, sizes = _cut(curves, wanted, geometry, m)
        m = found.line()[1]
        if not _EXPONENTS[0] < m < _EXPONENTS[1]:
            reason = "ΔK does not change" if np.isnan(m) else f"the growth rate goes as ΔK to the power {m:.2g}"
            raise ModelError(
                f"{reason} in these data, which Paris' law cannot describe. Check the geometry, and that the sizes and "
                "the cycles have not changed places."
            )
        so_far = np.pad(np.cumsum(found.shares, axis=1), ((0, 0), (1, 0)))
        wanted = [np.interp(even, shares, np.log(row)) for shares, row in zip(so_far, sizes, strict=True)]
    return found
