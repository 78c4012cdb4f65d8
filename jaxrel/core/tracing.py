"""A user's function as data.

A function's identity says nothing of what it computes: a global may change, and every call may bring a new lambda.
So the function is traced on each call, and compiled code is cached on the traced program. The numbers in the program
become arguments, so they can change, and be differentiated, without compiling again.
"""

import contextlib
import itertools
import weakref
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var, jaxpr_as_fun, jaxprs_in_params

from jaxrel.core.arrays import in_jax
from jaxrel.core.compiling import compiled
from jaxrel.core.errors import AnalysisError

# What tracing raises for code that is not written in JAX.
NOT_JAX = (
    jax.errors.TracerArrayConversionError,
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerIntegerConversionError,
)
_CHOICES = {
    "abs",
    "argmax",
    "argmin",
    "clamp",
    "cond",
    "max",
    "min",
    "reduce_max",
    "reduce_min",
    "select_n",
    "sign",
    "sort",
}
_descriptions: weakref.WeakKeyDictionary[Any, Hashable] = weakref.WeakKeyDictionary()


def _is_number(atom: Any) -> bool:
    aval = atom.aval
    return isinstance(atom, Literal) and aval.shape == () and aval.dtype in (np.float64, np.int64)


def _describe_array(value: Any) -> Hashable:
    if isinstance(value, jax.core.Tracer):
        return object()  # equal to nothing, so the program is never reused
    if isinstance(value, Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return array.shape, array.dtype, array.tobytes()


def _describe_value(value: Any, rules: bool) -> Hashable:
    if isinstance(value, ClosedJaxpr | Jaxpr):  # in later releases of JAX they are one class
        jaxpr: Any = getattr(value, "jaxpr", value)
        if rules and jaxpr not in _descriptions:
            _descriptions[jaxpr] = _describe(jaxpr)
        description = _descriptions[jaxpr] if rules else _describe(jaxpr, rules=False)
        return description, tuple(map(_describe_array, getattr(value, "consts", ())))
    if isinstance(value, tuple | list):
        return tuple(_describe_value(item, rules) for item in value)
    if isinstance(value, np.ndarray | Array):
        return _describe_array(value)
    return value if isinstance(value, Hashable) else object()


def _composite(equation: Any) -> Any:
    """The operation of an equation, if it is one that holds Python functions in place of programs, and else None.

    From JAX 0.12 on, `lax.custom_root` is such a "hijax" primitive, and more are to follow.
    """
    operation = equation.params.get("_prim")
    return operation if operation is not None and any(map(callable, operation.params.values())) else None


def _expansion(operation: Any) -> ClosedJaxpr:
    """What a composite operation computes, in ordinary primitives."""
    return _trace(operation.expand, operation.in_avals)


def _describe_composite(operation: Any, rules: bool) -> Hashable:
    def derivative(*args: Any) -> Any:
        floats, rest = eqx.partition(args, eqx.is_inexact_array)
        return jax.jvp(lambda floats: operation(*eqx.combine(floats, rest)), (floats,), (floats,))

    value = _describe_value(_expansion(operation), rules)
    if not rules:
        return value
    try:
        return value, _describe_value(_trace(derivative, operation.in_avals), rules=False)
    except (AnalysisError, NotImplementedError, TypeError):  # it has no forward derivative to be known by
        return object()


def _describe_parameters(equation: Any, rules: bool) -> Hashable:
    if (operation := _composite(equation)) is not None:
        return _describe_composite(operation, rules)
    parameters = dict(equation.params)
    # A custom derivative is a new closure on every trace, so describe what it computes. Such a rule usually calls its
    # own function, so the rules within a rule are left out.
    rule = parameters.pop("jvp_jaxpr_fun", None)
    if rule is not None and rules:
        with contextlib.suppress(AnalysisError):  # a rule may refuse, which matters only under differentiation
            jaxpr, constants, _ = rule.call_wrapped(*[False] * (len(equation.invars) - parameters["num_consts"]))
            parameters["rule"] = _describe(jaxpr, rules=False), tuple(map(_describe_array, constants))
    return tuple((name, _describe_value(value, rules)) for name, value in parameters.items())


def _describe_type(aval: Any) -> Hashable:
    """JAX marks a float that began as Python's own as weak. That changes no result, so it must not compile anything."""
    return aval.update(weak_type=False) if getattr(aval, "weak_type", False) else aval


def _only_changes_weakness(equation: Any) -> bool:
    is_conversion = equation.primitive.name == "convert_element_type"
    if is_conversion and equation.invars[0].aval.dtype == equation.outvars[0].aval.dtype:
        return isinstance(equation.invars[0], Var)
    return False


def _describe(jaxpr: Jaxpr, *, numbers: bool = True, rules: bool = True) -> Hashable:
    """A value that is equal for programs that compute the same. With `numbers=False`, up to their scalar constants."""
    index = {var: i for i, var in enumerate([*jaxpr.constvars, *jaxpr.invars])}
    parts: list[Hashable] = [tuple(_describe_type(var.aval) for var in index)]
    serials = itertools.count(len(index))

    def atom(item: Any) -> Hashable:
        if isinstance(item, Var):
            return index[item]
        return item.aval.dtype.name if _is_number(item) and not numbers else _describe_array(item.val)

    for equation in jaxpr.eqns:
        if _only_changes_weakness(equation):
            index[equation.outvars[0]] = index[equation.invars[0]]  # type: ignore[index]
            continue
        parts.append((equation.primitive, tuple(map(atom, equation.invars)), _describe_parameters(equation, rules)))
        index.update({var: next(serials) for var in equation.outvars})
    return *parts, tuple(map(atom, jaxpr.outvars))


def _numbers(jaxpr: Jaxpr) -> list[Any]:
    atoms = [*(atom for equation in jaxpr.eqns for atom in equation.invars), *jaxpr.outvars]
    return [atom for atom in atoms if _is_number(atom)]


class _Code:
    """A traced program without its numbers, hashable by what it computes."""

    def __init__(self, jaxpr: Jaxpr) -> None:
        self.jaxpr = jaxpr
        self.description = _describe(jaxpr, numbers=False)
        self.hash = hash(self.description)

    def __hash__(self) -> int:
        return self.hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Code) and self.description == other.description

    @cached_property
    def function(self) -> Callable[..., list[Array]]:
        """The program as a function of its floats, its integers, its other constants, and then its own arguments."""
        lifted: dict[str, list[Var]] = {"float64": [], "int64": []}

        def lift(atom: Any) -> Any:
            if not _is_number(atom):
                return atom
            lifted[atom.aval.dtype.name].append(Var(atom.aval))
            return lifted[atom.aval.dtype.name][-1]

        old = self.jaxpr
        equations = [equation.replace(invars=[lift(atom) for atom in equation.invars]) for equation in old.eqns]
        outputs = [lift(atom) for atom in old.outvars]
        inputs = [*lifted["float64"], *lifted["int64"], *old.constvars, *old.invars]
        info = old.debug_info._replace(arg_names=("",) * len(inputs))
        new = Jaxpr([], inputs, outputs, equations, old.effects, info)
        return jaxpr_as_fun(ClosedJaxpr(new, []))


class Program(eqx.Module):
    """A function of arrays with one array as its result. Its leaves are all that the function closed over."""

    floats: Any
    integers: Any
    constants: tuple[Any, ...]
    code: _Code = eqx.field(static=True)

    def __call__(self, *args: Array) -> Array:
        return self.code.function(*self.floats, *self.integers, *self.constants, *args)[0]


def _trace(function: Callable[..., Any], examples: tuple[Any, ...]) -> ClosedJaxpr:
    with in_jax():
        return jax.make_jaxpr(lambda *args: function(*args))(*examples)  # the new lambda defeats JAX's own cache


def stage(function: Callable[..., Array], *examples: Any) -> Program:
    """Trace `function` as it is now, for arguments shaped like `examples`."""
    traced = _trace(function, examples)
    numbers = _numbers(traced.jaxpr)
    floats, integers = (
        np.array([atom.val for atom in numbers if atom.aval.dtype == dtype], dtype) for dtype in (np.float64, np.int64)
    )
    constants = tuple(value if isinstance(value, Array) else np.asarray(value) for value in traced.consts)
    return Program(floats, integers, constants, _Code(traced.jaxpr))


@compiled
def evaluate(program: Program) -> Array:
    return program()


def run(function: Callable[[], Array]) -> Array:
    """The value of `function`, compiled. It may call a user's code, since it is traced anew."""
    return evaluate(stage(function))


def fingerprint(function: Callable[..., Any], *examples: Any) -> frozenset[Hashable]:
    """A static argument that changes whenever `function` computes something else, through a global for instance."""
    return frozenset([_describe_value(_trace(function, examples), rules=True)])


def uses_argument(function: Callable[[Array], Any], example: Any) -> bool:
    """Whether the result of `function` may depend on its argument."""
    return uses_last_argument(_trace(function, (example,)).jaxpr)


def inner_programs(equation: Any) -> list[Jaxpr]:
    """The programs that an equation runs: the body of a loop, the branches of a condition, a called function."""
    operation = _composite(equation)
    return list(jaxprs_in_params(equation.params)) if operation is None else [_expansion(operation).jaxpr]


def _innermost(equation: Any) -> Iterator[Any]:
    """The equations at any depth within this one that run no further program, or else itself."""
    programs = inner_programs(equation)
    if not programs:
        yield equation
    for program in programs:
        for each in program.eqns:
            yield from _innermost(each)


def _is_key(atom: Any) -> bool:
    dtype: Any = getattr(atom.aval, "dtype", float)
    return jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)


def _draws(equation: Any) -> bool:
    # Told by what it does, which is to turn a key into numbers, since releases of JAX add samplers under new names.
    uses_key = any(map(_is_key, equation.invars)) and not all(map(_is_key, equation.outvars))
    return (uses_key and equation.primitive.name != "random_unwrap") or equation.primitive.name.startswith("rng_")


def draws_random_numbers(jaxpr: Jaxpr) -> bool:
    return any(_draws(each) for equation in jaxpr.eqns for each in _innermost(equation))


def _chooses(equation: Any) -> bool:
    inner = (each for jaxpr in inner_programs(equation) for each in jaxpr.eqns)
    return equation.primitive.name in _CHOICES or any(map(_chooses, inner))


def has_branches(jaxpr: Jaxpr) -> bool:
    """Whether a program takes a minimum, an absolute value or the like, of more than its last argument."""
    reached = set(jaxpr.invars[:-1])
    for equation in jaxpr.eqns:
        if any(isinstance(atom, Var) and atom in reached for atom in equation.invars):
            if _chooses(equation):
                return True
            reached.update(equation.outvars)
    return False


def uses_last_argument(jaxpr: Jaxpr) -> bool:
    reached = {jaxpr.invars[-1]}
    for equation in jaxpr.eqns:
        if any(isinstance(atom, Var) and atom in reached for atom in equation.invars):
            reached.update(equation.outvars)
    return any(isinstance(atom, Var) and atom in reached for atom in jaxpr.outvars)
