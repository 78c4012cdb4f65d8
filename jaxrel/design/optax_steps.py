"""The steps that an optax optimiser proposes, for a design that the search holds as one vector."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax  # type: ignore[import-untyped]
from jax.flatten_util import ravel_pytree

from jaxrel.core.compiling import concrete
from jaxrel.core.errors import ModelError
from jaxrel.design.space import Space

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]  # the value and the gradient at a design


class _LineSearchError(Exception):
    """The optimiser asked for the objective at another design, so its update cannot be compiled."""


def _refuse(_: Any) -> None:
    raise _LineSearchError


def check_optimizer(optimizer: Any) -> None:
    if not isinstance(optimizer, optax.GradientTransformation):
        hint = "Call it with its learning rate" if callable(optimizer) else "Give one"
        raise ModelError(f"must be an optax optimiser. {hint}, as in optax.adam(0.05).", "optimizer")


class OptaxSteps:
    """An optimiser and its state. It sees the design as the user's own pytree, so masks and partitions work."""

    def __init__(self, optimizer: Any, space: Space, start: np.ndarray) -> None:
        self._optimizer, self._space = optax.with_extra_args_support(optimizer), space
        self._compiled = jax.jit(functools.partial(self._update, value_fn=_refuse))
        try:
            self.restart(start)
            jax.eval_shape(self._compiled, self._state, start, 0.0, start)
            self.searches_lines = False
        except _LineSearchError:
            self.searches_lines = True
        except (TypeError, ValueError, AttributeError) as error:
            raise ModelError(f"it cannot take this design: {error}", "optimizer") from error

    def restart(self, x: np.ndarray) -> None:
        """Forget the momentum and the curvature."""
        self._state = self._optimizer.init(self._space.tree(jnp.asarray(x)))

    def _update(self, state: Any, x: Any, value: Any, slope: Any, value_fn: Any) -> tuple[Any, Any]:
        design, gradient = self._space.tree(x), self._space.tree(slope)
        updates, state = self._optimizer.update(gradient, state, design, value=value, grad=gradient, value_fn=value_fn)
        return ravel_pytree(updates)[0], state

    def step(self, x: np.ndarray, value: float, slope: np.ndarray, objective: Objective) -> np.ndarray:
        """The move from `x`, where the objective has this `value` and this `slope`."""
        if not self.searches_lines:
            move, self._state = self._compiled(self._state, x, np.float64(value), slope)
            return np.asarray(move)

        def value_fn(design: Any) -> Any:
            """A plane that touches the objective there, from which the line search reads the value and the slope."""
            vector = ravel_pytree(design)[0]
            here = np.asarray(concrete(vector))
            with jax.disable_jit(False), jax.core.eval_context():
                height, gradient = objective(here)
            return height + (vector - here) @ gradient

        with jax.disable_jit():  # optax's loops then run in Python, so the analyses within them stay plain calls
            move, self._state = self._update(self._state, jnp.asarray(x), value, jnp.asarray(slope), value_fn)
        return np.asarray(move)
