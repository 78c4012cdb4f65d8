"""A limit state `g(x, t)` whose inputs hold processes, traced and checked.

Each process is one or more *channels*: the independent parts of a sum. A channel has a standard normal score at each
time. So the margin is a function of the variables, which stay fixed, of those scores, and of the time.
"""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import all_hold, enforce, rules_of
from jaxrel.core.compiling import concrete, is_traced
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
from jaxrel.probability.inputs import Template, take_apart, unwrap
from jaxrel.probability.process import Motion
from jaxrel.probability.samples import refuse_samples
from jaxrel.probability.transform import Transform, check_variables
from jaxrel.reliability.black_box import Boxes
from jaxrel.reliability.drive import as_numpy, prepared, steering
from jaxrel.reliability.function import Function
from jaxrel.reliability.source import trace
from jaxrel.reliability.systems import System

_NOTHING = Template((), (), jax.tree.structure([]))


class Passage(eqx.Module):
    """The limit state and its inputs, as data for compiled code. Its methods are in JAX, for one point."""

    g: Program  # of the variables' values, each process' value, and the time
    signals: Signals | TracedSignals
    transform: Transform
    names: tuple[str, ...] = eqx.field(static=True)  # of the channels
    jumps: tuple[bool, ...] = eqx.field(static=True)  # whether each channel changes by jumps, and not smoothly
    pauses: tuple[bool, ...] = eqx.field(static=True)  # whether it comes in pulses, between which it is off

    @property
    def is_steady(self) -> bool:
        """Whether the margin depends on the time only through the scores."""
        return self.signals.is_steady and not uses_last_argument(self.g.code.jaxpr)

    @property
    def size(self) -> int:
        """The number of the variables' normal coordinates."""
        return self.transform.layout.size

    def values(self, u: Array) -> list[Array]:
        """The variables' values, from the first coordinates of `u`."""
        return self.transform.values(u[: self.size])

    def medians(self) -> list[Array]:
        return self.values(jnp.zeros(self.size))

    def margin(self, values: list[Array], scores: Array, are_on: Array, time: Array) -> Array:
        return self.g(*values, *self.signals.at(values, scores, are_on, time), time)

    def motion(self, values: list[Array]) -> Motion:
        """How the scores move, with an entry for each channel in each field."""
        return Motion(*self.signals.motions(values))


class OverNormals(Function):
    """A margin over normal coordinates, as a limit state. The margin must have a `passage` and a `size`."""

    @classmethod
    def around(cls, margin: Any) -> Any:
        return cls((margin,), margin.passage.transform, None, None, None, (Boxes((), 0),), False)

    @property
    def size(self) -> int:
        return self.programs[0].size

    def at(self, point: Array, *_: Any) -> Array:
        return self.programs[0](point)


@prepared
def median_motion(passage: Passage) -> Motion:
    """How the scores move, with the variables at their medians."""
    return passage.motion(passage.medians())


class TracedLimitState:
    """The user's `g` and inputs for one call: checked, and traced into the `passage` that compiled code takes."""

    def __init__(self, g: Callable[..., Any], inputs: Any) -> None:
        if not callable(g) or isinstance(g, System):
            raise ModelError(
                "the first argument must be the limit state, a function g(x, t). For a system, use jnp.min."
            )
        if inspect.isfunction(g) and g.__code__.co_argcount < 2 and not g.__code__.co_flags & inspect.CO_VARARGS:
            raise ModelError("the limit state must take the time too, as g(x, t), even if it does not use it.")
        refuse_samples(inputs, "this analysis of crossings", "Fit distributions to the draws.")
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
        function = Function.of((program,), variables)
        if function.external:
            raise ModelError(
                "a time-variant analysis needs millions of margins, so it takes no black box. Fit a surrogate."
            )
        self._signals = signals_of(self.template if processes else _NOTHING, len(shapes))
        is_plain = all(map(holds_only_numbers, processes))
        signals = self._signals if is_plain else TracedSignals.of(self._signals, shapes, len(channels))
        kinds = (tuple(getattr(channel, kind) for channel in channels.values()) for kind in ("jumps", "pauses"))
        transform = function.transform
        if unknown:
            transform = dataclasses.replace(transform, valid=transform.valid & all_hold(unknown))
        passage = Passage(program, signals, transform, tuple(channels), *kinds)
        self.passage = passage if is_traced() else as_numpy(passage)

    def of_channels(self, figures: Callable[..., Array], rows: int, *shapes: tuple[int, ...]) -> Program:
        """A program of the values, and further arguments, that gives a column of `figures` for each channel."""
        count = len(self.variables.layout.shapes)

        def table(*arguments: Array) -> Array:
            return self._signals.table(lambda channel: figures(channel, *arguments[count:]), rows, arguments[:count])

        return stage(table, *(jax.ShapeDtypeStruct(shape, float) for shape in self.variables.layout.shapes + shapes))

    def known_motion(self) -> Motion | None:
        """The motion at the medians of the variables, which this also checks. Under `jit` it is not known: None."""
        motion = steering(median_motion)(self.passage)
        if concrete(motion.speed) is None:
            return None
        check_variables(self.variables)
        return motion

    def require_derivatives(
        self, instead: str = 'method="simulation", or cut its spectrum off', spared: tuple[int, ...] = ()
    ) -> None:
        """Refuse a process with no derivative, unless it is `spared`. `instead` is what the error suggests."""
        motion = self.known_motion()
        for i in [] if motion is None else np.flatnonzero(motion.speed == np.inf):
            if i not in spared:
                problem = f"has no derivative, so it crosses a level countless times and has no rate. Use {instead}."
                raise ModelError(problem, self.passage.names[i])
