"""What an estimator sees of a model: its margins at points of standard normal space.

A user's function, a cracked component, an inspected one and the size of a crack are all adapters to this interface.
"""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxrel.core.arrays import Array, xp
from jaxrel.reliability.kernel import Kernel

_MOST_DIFFERENCED = 24  # coordinates; with more, compiling a derivative is the cheaper way to a gradient
STEP = 1e-6  # in standard deviations: the differences keep about six digits, which is plenty for steering
CHUNKS = {False: 128, True: 32}  # a cheap model must spread the cost of starting each operation over more points


def _at(model: "LimitState", point: Array, *given: Any) -> Any:
    return model.at(point, *given)


def _with_gradients(shared: tuple["LimitState", Callable[[Any], Any]], point: Array, *given: Any) -> Any:
    model, select = shared
    return jax.jacrev(lambda point: (select(model.at(point, *given)),) * 2, has_aux=True)(point)[::-1]


_AT, _WITH_GRADIENTS = Kernel(_at), Kernel(_with_gradients)


def _whole(margins: Any) -> Any:
    return margins


class LimitState(eqx.Module):
    """A pytree that holds every number of a model. Failure is where a margin is at most zero."""

    # Equinox would take 100 µs to make a pytree of each method that is looked up, which is more than a kernel takes.
    __getattribute__ = object.__getattribute__

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The number of coordinates."""

    @abc.abstractmethod
    def at(self, point: Array, *given: Any) -> Any:
        """In JAX, for one point: the margin for each way to fail, and a log weight if there are findings.

        `given` is whatever else varies from point to point, such as the time.
        """

    @property
    def is_costly(self) -> bool:
        """Whether a point takes many microseconds, as one that solves an ODE does."""
        return False

    @property
    def steps(self) -> np.ndarray:
        """The step of the forward difference along each coordinate, in standard deviations."""
        return np.full(self.size, STEP)

    @property
    def chunk(self) -> int:
        """The points that the kernel takes together."""
        return CHUNKS[self.is_costly]

    def evaluate(self, points: Array, *given: Any) -> Any:
        """`at`, for a batch, by the kernel. It is for steering, and may have no derivative. NaN marks an idle point."""
        return _AT(self, points, *given, chunk=self.chunk, skips_idle=self.is_costly)

    def gradients(self, points: Array, *given: Any, of: Callable[[Any], Any] = _whole) -> tuple[Any, Any]:
        """The part of the margins that `of` selects, and its gradients along a last axis. They only steer.

        `of` must be a function of a module, since a new function would compile a new kernel.
        """
        if self.size > _MOST_DIFFERENCED:
            return _WITH_GRADIENTS((self, of), points, *given, chunk=CHUNKS[True], skips_idle=self.is_costly)
        steps = (self.steps * np.eye(self.size + 1, self.size, -1)).reshape(-1, *[1] * (points.ndim - 1), self.size)
        given = jax.tree.map(lambda leaf: _repeated(xp.asarray(leaf), points.ndim - 1, len(steps)), given)
        found = of(self.evaluate(points + steps, *given))
        slopes = jax.tree.map(lambda rows: xp.moveaxis(rows[1:] - rows[0], 0, -1) * (1 / self.steps), found)
        return jax.tree.map(lambda rows: rows[0], found), slopes


def _repeated(leaf: Array, batch_axes: int, count: int) -> Array:
    """A leaf of `given`, repeated for each step of the differences. One number a point broadcasts by itself."""
    return leaf if leaf.ndim <= batch_axes else xp.broadcast_to(leaf, (count, *leaf.shape))
