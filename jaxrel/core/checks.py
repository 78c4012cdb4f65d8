"""Rules on inputs. A concrete value that breaks one raises at once; a traced one clears `converged`."""

import functools
import inspect
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.compiling import concrete
from jaxrel.core.errors import MOST_TIMES, ModelError, join_path, quoted, unknown
from jaxrel.core.units import MEGAPASCALS, METRES, factor_of


class Rule(NamedTuple):
    """`holds` must be true everywhere. Write it with operators, which stay concrete for NumPy values under `jit`.

    The message ends with the offending `value`, unless the requirement has a format field for it.
    """

    key: str
    holds: Any
    requirement: str
    value: Any = None


class Checked:
    """A part of a model that has rules."""

    def rules(self) -> Iterator[Rule]:
        yield from ()


def as_floats(value: Any, key: str, owner: str = "") -> Any:
    """A number, or an array of them, as 64-bit floats. Concrete values go to NumPy, which is far quicker to make."""
    if isinstance(value, Array):
        is_float = value.dtype == np.float64 and not getattr(value, "weak_type", False)
        return value if is_float else jnp.asarray(value, np.float64)
    if isinstance(value, list | tuple) and any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value, np.float64)
    try:
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            return np.asarray(float(value))
        array = np.asarray(value)
        if array.dtype.kind in "fiu":
            return array.astype(np.float64)
    except (ValueError, OverflowError):
        pass
    found = f"the text {quoted(value)}" if isinstance(value, str) else f"a value of type {type(value).__name__}"
    raise ModelError(f"must be a number, or an array of numbers, but is {found}.", key, owner)


def as_scalar(value: Any, key: str) -> Any:
    number = as_floats(value, key)
    if number.shape != ():
        raise ModelError(f"must be one number, but has shape {number.shape}. Use jax.vmap for a batch.", key)
    return number


def as_count(value: Any, key: str) -> int:
    """A count that may be written as a float, such as 1e6."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 1 <= float(value) <= 1e15 or value % 1:
        raise ModelError(f"must be a whole number from 1 to 1e15, but is {value!r}.", key)
    return int(float(value))


def require_arguments(function: Callable[..., Any], key: str, advice: str, /, *arguments: Any, **options: Any) -> None:
    """Raise unless `function` can be called with these."""
    try:
        inspect.signature(function, follow_wrapped=function.__module__ == "jaxrel").bind(*arguments, **options)
    except TypeError as error:
        raise ModelError(f"{error}. {advice}", key) from None
    except (ValueError, AttributeError):  # some built-in functions have no signature
        return


def finite(key: str, value: Any) -> Rule:
    return Rule(key, abs(value) < np.inf, "must be finite", value)


def positive(key: str, value: Any) -> Rule:
    return Rule(key, (value > 0) & (value < np.inf), "must be positive and finite", value)


def not_negative(key: str, value: Any) -> Rule:
    return Rule(key, (value >= 0) & (value < np.inf), "must be finite and not negative", value)


def choice(key: str, word: str, *choices: str) -> Rule:
    return Rule(key, word in choices, "" if word in choices else unknown("choice", word, choices))


def increasing(key: str, values: Any) -> Rule:
    later = values[..., 1:]
    return Rule(key, later > values[..., :-1], "must increase from row to row, and {:g} does not", later)


def rules_of_table(part: Any, first: str, second: str, each: str, most: int, least: int = 2) -> Iterator[Rule]:
    """For two columns, which are fields of `part`. The first increases, and `each` is the word for one of its rows."""
    xs, ys = getattr(part, first), getattr(part, second)
    yield Rule(first, least <= xs.shape[-1] <= most, f"must have from {least} to {most:,} entries")
    yield Rule(second, ys.shape == xs.shape, f"must have one entry for each {each}")
    yield increasing(first, xs)


def fraction(key: str, value: Any) -> Rule:
    return Rule(key, (value > 0) & (value < 1), "must lie between 0 and 1", value)


def enforce(rules: Iterable[Rule], owner: str = "") -> None:
    """Raise for the first rule that is known to be broken."""
    for rule in rules:
        holds = concrete(rule.holds)
        if holds is None or holds.all():
            continue
        value, found = concrete(rule.value), ""
        if value is not None:
            entry = int(np.argmin(holds))
            number = np.broadcast_to(value, holds.shape).flat[entry]
            if "{:" in rule.requirement:
                raise ModelError(f"{rule.requirement.format(number)}.", rule.key, owner)
            found = f", but entry {entry + 1} is {number:g}" if holds.ndim else f", but is {number:g}"
        sentence = rule.requirement + found
        raise ModelError(sentence if sentence.endswith((".", "?")) else f"{sentence}.", rule.key, owner)


def all_hold(rules: Iterable[Rule]) -> Array:
    return functools.reduce(jnp.logical_and, (jnp.all(rule.holds) for rule in rules), jnp.asarray(True))


def path_name(path: tuple[Any, ...]) -> str:
    """A pytree path as users write it: `growth.c`, or `loads.0`."""
    return jax.tree_util.keystr(path, simple=True, separator=".").lstrip(".")


def parts_of(tree: Any, name: str = "") -> Iterator[tuple[str, Checked]]:
    """Every part of `tree` that has rules, with its path. Inner parts come first."""
    children = jax.tree.leaves_with_path(tree, is_leaf=lambda node: node is not tree and isinstance(node, Checked))
    for path, child in children:
        if child is not tree and isinstance(child, Checked):
            yield from parts_of(child, join_path(name, path_name(path)))
    if isinstance(tree, Checked):
        yield name, tree


def rules_of(tree: Any) -> Iterator[Rule]:
    """All the rules of a model. They are checked again in an analysis, since pytree operations skip constructors."""
    for name, part in parts_of(tree):
        for rule in part.rules():
            yield rule._replace(key=join_path(name, rule.key))


def as_times(times: Any) -> Any:
    if hasattr(times, "__len__") and getattr(times, "ndim", 1) != 0 and len(times) > MOST_TIMES:
        raise ModelError(f"has {len(times):,} entries, and the limit is {MOST_TIMES:,}.", "times")
    times = as_floats(times, "times")
    if times.ndim > 1 or times.size == 0:
        raise ModelError("must be a number, or a list of one or more numbers.", "times")
    return times


def known_unit(key: str, unit: str, table: Mapping[str, float]) -> Rule:
    return Rule(key, factor_of(unit, table) is not None, unknown("unit", unit, table))


def rules_of_units(preset: Any) -> Iterator[Rule]:
    yield known_unit("stress_unit", preset.stress_unit, MEGAPASCALS)
    yield known_unit("length_unit", preset.length_unit, METRES)
