"""A limit state `g(x, t)` whose inputs hold processes, traced and checked.

Each process is one or more channels. A channel has a normal score at each time, so the margin is a function of the
variables, which stay fixed, of those scores, and of the time.
"""

import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import all_hold, enforce, rules_of
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import frozen
from jaxrel.core.errors import ModelError
from jaxrel.core.model import require_single
from jaxrel.core.tracing import Program, stage, uses_last_argument
from jaxrel.crossing.signals import (
    Signals,
    TracedSignals,
    channels_in,
    holds_only_numbers,
    is_process,
    processes_in,
    signals_of,
)
from jaxrel.probability.gaussian import Normal
from jaxrel.probability.inputs import Template, Variables, take_apart, unwrap
from jaxrel.probability.process import Motion
from jaxrel.probability.transform import check_variables, transform_of
from jaxrel.reliability.black_box import Boxes
from jaxrel.reliability.function import Function
from jaxrel.reliability.source import trace
from jaxrel.reliability.systems import System

_NOTHING = Template((), (), jax.tree.structure([]))


class Passage(eqx.Module):
    g: Program  # of the variables' values, each process' value, and the time
    signals: Signals | TracedSignals
    variables: Variables
    valid: Any
    names: tuple[str, ...] = eqx.field(static=True)  # of the channels
    jumps: tuple[bool, ...] = eqx.field(static=True)
    pauses: tuple[bool, ...] = eqx.field(static=True)

    @property
    def is_steady(self) -> bool:
        """Whether the margin depends on the time only through the scores."""
        return self.signals.is_steady and not uses_last_argument(self.g.code.jaxpr)

    @property
    def size(self) -> int:
        return self.variables.layout.size

    def values(self, u: Array) -> list[Array]:
        return transform_of(self.variables).values(u[: self.size])

    def margin(self, values: list[Array], scores: Array, are_on: Array, time: Array) -> Array:
        return self.g(*values, *self.signals.at(values, scores, are_on, time), time)

    def motion(self, values: list[Array]) -> Motion:
        """Each field has an entry for each channel."""
        return Motion(*self.signals.motions(values))

    def is_valid(self) -> Array:
        return self.valid & transform_of(self.variables).valid


def over_normals(margin: Any, size: int, valid: Array) -> Function:
    """The limit state of a callable pytree that takes a standard normal vector. Invalid inputs clear its validity."""
    scores = Normal.tree_unflatten(("mean", "std"), (np.zeros(size), jnp.where(valid, 1.0, jnp.nan)))
    return Function.of((margin,), take_apart(scores)[0])


@compiled
def _at_medians(passage: Passage, time: Any) -> tuple[Motion, Array]:
    values, ones = passage.values(jnp.zeros(passage.size)), jnp.ones(len(passage.names))
    return passage.motion(values), jax.grad(lambda z: passage.margin(values, z, ones, time))(0.1 * ones)


class Timed:
    """One call of a time-variant analysis."""

    def __init__(self, g: Callable[..., Any], inputs: Any) -> None:
        if not callable(g) or isinstance(g, System):
            raise ModelError(
                "the first argument must be the limit state, a function g(x, t). For a system, use jnp.min."
            )
        if inspect.isfunction(g) and g.__code__.co_argcount < 2 and not g.__code__.co_flags & inspect.CO_VARARGS:
            raise ModelError("the limit state must take the time too, as g(x, t), even if it does not use it.")
        variables, self.template = take_apart(inputs)
        bare = unwrap(inputs)[0]
        channels = dict(channels_in(bare))
        if not channels and variables.layout.size == 0:
            raise ModelError("the inputs hold no distribution and no process, so nothing is random.")
        processes, shapes = processes_in(bare), variables.layout.shapes
        require_single(processes)
        rules = list(rules_of(processes))
        enforce(rules)
        unknown = [rule for rule in rules if concrete(rule.holds) is None]

        def margin(x: Any, *arguments: Array) -> Any:
            now = iter(arguments)
            x = jax.tree.map(lambda leaf: next(now) if is_process(leaf) else leaf, x, is_leaf=is_process)
            return g(x, arguments[-1])

        self.g, self.inputs, self.variables = g, inputs, variables
        program = trace(margin, variables, self.template, *[()] * (len(processes) + 1))
        if Boxes.of(program).solvers:
            raise ModelError(
                "a time-variant analysis needs millions of margins, so it takes no black box. Fit a surrogate."
            )
        self._signals = signals_of(self.template if processes else _NOTHING, len(shapes))
        is_plain = all(map(holds_only_numbers, processes))
        signals = self._signals if is_plain else TracedSignals.of(self._signals, shapes, len(channels))
        kinds = (tuple(getattr(channel, kind) for channel in channels.values()) for kind in ("jumps", "pauses"))
        valid = all_hold(unknown) if unknown else np.True_
        self.passage = Passage(program, signals, variables, valid, tuple(channels), *kinds)

    def of_channels(self, figures: Callable[..., Array], rows: int, *shapes: tuple[int, ...]) -> Program:
        """A program of the values, and further arguments, that gives a column of `figures` for each channel."""
        count = len(self.variables.layout.shapes)

        def table(*arguments: Array) -> Array:
            return self._signals.table(lambda channel: figures(channel, *arguments[count:]), rows, arguments[:count])

        return stage(table, *(jax.ShapeDtypeStruct(shape, float) for shape in self.variables.layout.shapes + shapes))

    def typical(self, time: Any = 1e-9) -> tuple[Motion, np.ndarray] | None:
        """The motions, and the margin's slope in each score, at the medians. Under `jit` they are not known."""
        found = jax.tree.map(concrete, _at_medians(*frozen((self.passage, time))))
        if found[1] is None:
            return None
        check_variables(self.variables)
        return found

    def require_derivatives(
        self, instead: str = 'method="simulation", or cut its spectrum off', spared: tuple[int, ...] = ()
    ) -> None:
        typical = self.typical()
        for i in [] if typical is None else np.flatnonzero(typical[0].speed == np.inf):
            if i not in spared:
                problem = f"has no derivative, so it crosses a level countless times and has no rate. Use {instead}."
                raise ModelError(problem, self.passage.names[i])
