"""The processes among the inputs, as data for compiled code: their values at a time, and how their scores move."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import path_name
from jaxrel.core.tracing import Program, stage, uses_last_argument
from jaxrel.loads.processes.correlation import ExponentialCorrelation, SquaredExponential
from jaxrel.loads.processes.gaussian import GaussianProcess, OrnsteinUhlenbeck
from jaxrel.probability.process import Process, ProcessSum
from jaxrel.probability.template import Template

Shapes = tuple[tuple[int, ...], ...]


def is_process(node: Any) -> bool:
    return isinstance(node, Process)


def processes_in(tree: Any) -> list[Process]:
    return [leaf for leaf in jax.tree.leaves(tree, is_leaf=is_process) if is_process(leaf)]


def channels_in(tree: Any) -> Iterator[tuple[str, Process]]:
    """Each channel with its name: the path of its process, and its number if that has several."""
    for path, leaf in jax.tree.leaves_with_path(tree, is_leaf=is_process):
        channels = leaf.channels() if is_process(leaf) else []
        for number, channel in enumerate(channels, 1):
            yield (path_name(path) or "x") + (f".{number}" if len(channels) > 1 else ""), channel


def _motion_of(channel: Process) -> Array:
    return jnp.stack([jnp.asarray(field, float) for field in channel.motion()])


class Signals(eqx.Module):
    """Processes that hold only numbers, so that nothing of theirs needs tracing. Methods take the variables' values."""

    template: Template  # of the list of processes

    @property
    def is_steady(self) -> bool:
        return True

    def _processes(self, values: Sequence[Array]) -> list[Process]:
        return self.template.fill(values)

    def at(self, values: Sequence[Array], scores: Array, are_on: Array, time: Array) -> Array:
        """The value of each process, from the scores of the channels."""
        states = zip(scores, are_on, strict=True)
        return jnp.array([jnp.reshape(process.value(states, time), ()) for process in self._processes(values)], float)

    def table(self, figures: Callable[[Process], Array], rows: int, values: Sequence[Array]) -> Array:
        """A column of `figures` for each channel."""
        columns = [figures(channel) for process in self._processes(values) for channel in process.channels()]
        return jnp.stack(columns, axis=1) if columns else jnp.zeros((rows, 0))

    def motions(self, values: Sequence[Array]) -> Array:
        return self.table(_motion_of, 4, values)


class TracedSignals(eqx.Module):
    """The same for processes that may run a user's code, such as a trend, which is traced on every call."""

    program: Program
    motion: Program

    @classmethod
    def of(cls, signals: Signals, shapes: Shapes, channels: int) -> "TracedSignals":
        *values, scores, time = (jax.ShapeDtypeStruct(shape, float) for shape in (*shapes, (channels,), ()))
        return cls(stage(signals.at, values, scores, scores, time), stage(signals.motions, values))

    @property
    def is_steady(self) -> bool:
        return not uses_last_argument(self.program.code.jaxpr)

    def at(self, values: Sequence[Array], scores: Array, are_on: Array, time: Array) -> Array:
        return self.program(*values, scores, are_on, time)

    def motions(self, values: Sequence[Array]) -> Array:
        return self.motion(*values)


def holds_only_numbers(process: Any) -> bool:
    """Whether a process is known to need no tracing. Any subclass may read a global, so the types must be exact."""
    if process.trend is not None or process.envelope is not None:
        return False
    if type(process) is ProcessSum:
        return all(map(holds_only_numbers, process.parts))
    if type(process) is GaussianProcess:
        return type(process.correlation) in (SquaredExponential, ExponentialCorrelation)
    return type(process) is OrnsteinUhlenbeck


class _Slot(int):
    """A stand-in for a variable, which holds its index."""


def signals_of(template: Template, variables: int) -> Signals:
    """The processes of a template, with the places of the variables that they hold."""
    structure: Any
    leaves, structure = jax.tree.flatten(processes_in(template.fill([_Slot(i) for i in range(variables)])))
    slots = tuple(int(leaf) if isinstance(leaf, _Slot) else None for leaf in leaves)
    return Signals(Template(tuple(None if isinstance(leaf, _Slot) else leaf for leaf in leaves), slots, structure))
