"""Calling a function that JAX cannot trace, on the host: in batches, by several workers, and counted."""

import weakref
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.core.checks import as_count, path_name
from jaxrel.core.errors import ModelError

_PARTS_FOR_AN_EXECUTOR = 16  # into which a vectorized call is split, since an executor does not say how wide it is


class Options(NamedTuple):
    """Those of `black_box`."""

    step: float
    workers: int | Executor
    vectorized: bool


def as_workers(workers: Any) -> int | Executor:
    return workers if isinstance(workers, Executor) else as_count(workers, "workers")


class Other:
    """A leaf that is not a float, and reaches the function as it is."""

    def __init__(self, value: Any) -> None:
        if isinstance(value, jax.core.Tracer):
            raise ModelError(f"a black box takes traced floats only, but is given a traced {value.dtype}.")
        self.value = value
        self.key = type(value), value if isinstance(value, str | int) else id(value)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Other) and self.key == other.key


class Signature(NamedTuple):
    """The argument of a function, without its numbers."""

    structure: Any
    others: tuple[Other | None, ...]  # None stands for a number
    names: tuple[str, ...]  # of the numbers
    shapes: tuple[tuple[int, ...], ...]

    def fill(self, numbers: Any) -> Any:
        values = iter(numbers)
        return self.structure.unflatten([next(values) if leaf is None else leaf.value for leaf in self.others])


def attempt(function: Callable[[Any], Any], argument: Any) -> Any:
    """What the function returns, or else the exception that it raises."""
    try:
        return function(argument)
    except Exception as error:
        return error


def as_margins(value: Any, count: int | None) -> np.ndarray:
    """What a solver returned, as a vector of floats. `count` is the points of a vectorized call, and otherwise None."""
    array = np.asarray(value)
    if array.dtype == bool:
        raise ModelError("the black box returns a Boolean. Return a margin, such as strength - load.")
    if array.dtype.kind not in "fiu":
        raise ModelError(f"the black box must return real numbers, but returns {type(value).__name__}.")
    if array.size != (count or 1):
        wanted = "one number" if count is None else f"one number for each of its {count} points"
        raise ModelError(f"the black box must return {wanted}, but returns an array of shape {array.shape}.")
    return array.astype(float).ravel()


class Solver:
    """A user's function. A point that holds a NaN is not sent to it, which is how an analysis leaves a slot idle.

    An exception counts as a NaN, since a search may try a remote point and go on without it. The first is kept.
    """

    def __init__(self, function: Callable[[Any], Any], gradient: Callable[[Any], Any] | None, options: Options) -> None:
        self.function, self.gradient, self.options = function, gradient, options
        self.calls = 0
        self.error: Exception | None = None

    def _map(self, function: Callable[[Any], Any], arguments: list[Any]) -> list[Any]:
        workers, functions = self.options.workers, [function] * len(arguments)
        if isinstance(workers, Executor):
            return list(workers.map(attempt, functions, arguments))
        if workers == 1:
            return list(map(attempt, functions, arguments))
        with ThreadPoolExecutor(workers) as pool:
            return list(pool.map(attempt, functions, arguments))

    def _run(self, function: Any, read: Any, signature: Signature, columns: list[np.ndarray], out: np.ndarray) -> int:
        """Fill the rows of `out`, and return how many points were sent."""
        idle = np.any([np.isnan(column).reshape(len(out), -1).any(axis=1) for column in columns], axis=0)
        rows = np.flatnonzero(~idle)
        if isinstance(self.error, ModelError) or not len(rows):
            return 0
        workers, vectorized = self.options.workers, self.options.vectorized
        parts = min(len(rows), workers if isinstance(workers, int) else _PARTS_FOR_AN_EXECUTOR)
        groups: list[Any] = np.array_split(rows, parts) if vectorized else list(rows)
        results = self._map(function, [signature.fill(column[group].copy() for column in columns) for group in groups])
        for group, result in zip(groups, results, strict=True):
            try:
                if isinstance(result, Exception):
                    raise result
                out[group] = read(result, len(group) if vectorized else None).reshape(out[group].shape)
            except (jax.errors.UnexpectedTracerError, jax.errors.JAXTypeError):
                self.error = ModelError("the black box closes over a value that JAX traces. Pass it in the inputs.")
            except Exception as error:
                self.error = self.error or error
        return len(rows)

    def values(self, signature: Signature, columns: list[np.ndarray]) -> np.ndarray:
        """The margin at each point. `columns` has an array for each number of the argument, with a row a point."""
        out = np.full(len(columns[0]), np.nan)
        self.calls += self._run(self.function, as_margins, signature, columns, out)
        return out

    def slopes(self, signature: Signature, columns: list[np.ndarray], moving: tuple[int, ...]) -> np.ndarray:
        """The derivatives with respect to the entries of the columns that are `moving`, side by side."""
        sizes = [int(np.prod(shape)) for shape in signature.shapes]
        if self.gradient is None:
            entries = [(i, entry) for i in moving for entry in range(sizes[i])]
            return np.stack([self._difference(signature, columns, *place) for place in entries], axis=1)

        def read(gradient: Any, count: int | None) -> np.ndarray:
            given = {path_name(path): leaf for path, leaf in jax.tree.leaves_with_path(gradient)}
            if list(given) == [""] and signature.names == tuple(map(str, range(len(sizes)))):  # an array, for a list
                given = dict(zip(signature.names, gradient, strict=True))
            parts = []
            for i in moving:
                name, shape = signature.names[i], signature.shapes[i]
                if name not in given and len(sizes) > 1:
                    raise ModelError(f'must be shaped like the inputs, but gives nothing for "{name}".', "gradient")
                whole = shape if count is None else (count, *shape)
                parts.append(np.broadcast_to(given.get(name, gradient), whole).reshape(count or 1, -1))
            return np.concatenate(parts, axis=1)

        out = np.full((len(columns[0]), sum(sizes[i] for i in moving)), np.nan)
        self._run(self.gradient, read, signature, columns, out)
        return out

    def _difference(self, signature: Signature, columns: list[np.ndarray], i: int, entry: int) -> np.ndarray:
        """The central difference with respect to one entry of column `i`, with a step relative to its size."""
        count = len(columns[i])
        at = columns[i].reshape(count, -1)[:, entry]
        step = self.options.step * np.where(at == 0, 1, np.abs(at))
        both = [np.concatenate([column, column]) for column in columns]
        both[i].reshape(2 * count, -1)[:, entry] += np.concatenate([step, -step])
        values = self.values(signature, both)
        return (values[:count] - values[count:]) / (2 * step)


SOLVERS: weakref.WeakValueDictionary[Any, Solver] = weakref.WeakValueDictionary()


def solver_of(function: Callable[[Any], Any], gradient: Callable[[Any], Any] | None, options: Options) -> Solver:
    """The same solver for the same function, so that wrapping it again compiles nothing. No result is remembered."""
    return SOLVERS.setdefault((id(function), id(gradient), options), Solver(function, gradient, options))
