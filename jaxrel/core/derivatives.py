"""Tools that keep a derivative right, or loud: never silently zero."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.flatten_util import ravel_pytree
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike

from jaxrel.core.arrays import is_on_host, xp
from jaxrel.core.errors import AnalysisError

T = TypeVar("T")


def frozen(tree: T) -> T:
    """The tree with no derivative. For choices that change an estimate's noise but not its mean."""
    if is_on_host():
        return tree
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, Array) else leaf, tree)


def nan_unless(ok: ArrayLike, tree: T) -> T:
    """Mark a failed result. Multiplying spoils the derivative too, where a select would leave it zero."""
    mark = xp.where(ok, 1.0, jnp.nan)
    return jax.tree.map(lambda leaf: leaf * mark, tree)


def is_none(leaf: Any) -> bool:
    return leaf is None


def split_moving(args: T, tangents: Any) -> tuple[list[Array], list[Array], Callable[[list[Array]], T]]:
    """In a rule of `equinox.filter_custom_jvp`: the leaves that move, their tangents, and a way to put them back."""
    structure: Any
    leaves, structure = jax.tree.flatten(args, is_leaf=is_none)
    changes = structure.flatten_up_to(tangents)
    moving = [i for i, change in enumerate(changes) if change is not None]

    def rebuild(values: list[Array]) -> T:
        new = dict(zip(moving, values, strict=True))
        return structure.unflatten([new.get(i, leaf) for i, leaf in enumerate(leaves)])

    return [leaves[i] for i in moving], [changes[i] for i in moving], rebuild


def push_forward(function: Callable[[T], Any], args: T, tangents: Any) -> Any:
    """The change in `function(args)`. Leaves that stand still are not differentiated, so they cannot bring a NaN."""
    values, changes, rebuild = split_moving(args, tangents)
    return jax.jvp(lambda values: function(rebuild(values)), (values,), (changes,))[1]


def with_packed_residuals(function: Callable[[list[Any]], T], args: list[Any]) -> T:
    """`function(args)`, with all that its derivative needs kept in one array for each dtype.

    A plain `grad` passes each residual of a compiled call through Python, which for hundreds costs more than the call.
    """

    @eqx.filter_custom_jvp
    def call(args: list[Any]) -> T:
        return function(args)

    @call.def_jvp
    def _(primals: Any, tangents: Any) -> Any:
        values, changes, rebuild = split_moving(primals[0], tangents[0])

        def floats_and_rest(values: list[Array]) -> Any:
            return eqx.partition(function(rebuild(values)), eqx.is_inexact_array)

        floats, linear, rest = jax.linearize(floats_and_rest, values, has_aux=True)
        residuals, structure = jax.tree.flatten(linear)
        kinds = [jnp.result_type(leaf) for leaf in residuals]
        groups = {kind: [leaf for leaf, k in zip(residuals, kinds, strict=True) if k == kind] for kind in kinds}
        packed, unpackers = zip(*map(ravel_pytree, groups.values()), strict=True) if groups else ((), ())

        @jax.checkpoint  # or the unpacking would move to the forward pass
        def apply(packed: Any, changes: list[Array]) -> Any:
            parts = {kind: iter(unpack(flat)) for kind, unpack, flat in zip(groups, unpackers, packed, strict=True)}
            return jax.tree.unflatten(structure, [next(parts[kind]) for kind in kinds])(changes)

        return eqx.combine(floats, rest), apply(packed, changes)

    return jax.jit(call)(args)  # JAX walks the outermost program on every call, so that is kept to one step


def refuse_derivative(tree: T, message: str) -> T:
    """The tree itself, until someone differentiates with respect to it: that raises `message`."""
    if is_on_host():
        return tree

    @eqx.filter_custom_jvp
    def identity(tree: T) -> T:
        return tree

    @identity.def_jvp
    def _(primals: Any, tangents: Any) -> Any:
        raise AnalysisError(message)

    numbers, rest = eqx.partition(tree, eqx.is_array)
    return eqx.combine(identity(numbers), rest)


def _spoil(tangent: Array) -> Array:
    return jnp.where(tangent == 0, tangent, jnp.nan)


# Multiplying by NaN would also spoil the zero that reverse mode sends through an output that nobody uses.
_spoil_p = Primitive("spoil")
_spoil_p.def_impl(_spoil)
_spoil_p.def_abstract_eval(lambda tangent: tangent)
ad.deflinear2(_spoil_p, lambda cotangent, _: [_spoil_p.bind(cotangent)])
batching.defvectorized(_spoil_p)
mlir.register_lowering(_spoil_p, mlir.lower_fun(_spoil, multiple_results=False))


@jax.custom_jvp
def _undefined(value: Array, answer: Array) -> Array:
    return value


@_undefined.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return _undefined(*primals), _spoil_p.bind(jnp.broadcast_to(jnp.sum(tangents[1]), primals[0].shape))


def absent_unless(exists: Array, value: Array) -> Array:
    """NaN, in the derivative too, for one figure that does not apply while the rest of a result stands."""
    return xp.where(exists, value, diagnostic(jnp.nan, value))


def diagnostic(tree: T, answer: Any) -> T:
    """Mark figures that come with `answer` but have no derivative, such as its error: theirs is NaN, not zero."""
    if is_on_host():
        return jax.tree.map(lambda leaf: xp.asarray(leaf, float), tree)
    return jax.tree.map(lambda leaf: _undefined(jnp.asarray(leaf, float), answer), frozen(tree))
