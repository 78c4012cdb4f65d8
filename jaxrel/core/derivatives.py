"""Tools that keep a derivative right, or loud: never silently zero."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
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
        kinds: list[Any] = [jnp.result_type(leaf) for leaf in residuals]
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


_NO_DERIVATIVE = (
    "A derivative was asked of a figure that has none, such as an error, an interval or an importance measure. "
    "Differentiate pf or beta, or hold the figure constant with jax.lax.stop_gradient."
)


def _require_zero(cotangent: Array) -> Array:
    if np.any(np.abs(np.asarray(cotangent)) > 0):  # a NaN comes from a failed analysis, and passes
        raise AnalysisError(_NO_DERIVATIVE)
    return cotangent


def _spoil(tangent: Array, *, backward: str) -> Array:
    return jnp.where(tangent == 0, tangent, jnp.nan)


def _linear_primitive(name: str, run: Callable[..., Array], program: Callable[..., Array], transpose: Any) -> Primitive:
    """An elementwise operation on tangents. Reverse mode skips it for an output that it knows to be unused."""
    primitive = Primitive(name)
    primitive.def_impl(run)
    primitive.def_abstract_eval(lambda tangent, **_: tangent)
    ad.deflinear2(primitive, lambda cotangent, _, **options: [transpose(cotangent, **options)])
    batching.defvectorized(primitive)
    mlir.register_lowering(primitive, mlir.lower_fun(program, multiple_results=False), cacheable=False)
    return primitive


# The test is made when the program runs, since an output that is unused may still get an array of zeros: for example
# when it was stacked with one that is used.
_require_zero_p: Primitive = _linear_primitive(
    "require_zero",
    _require_zero,
    lambda cotangent: jax.pure_callback(_require_zero, cotangent, cotangent),
    lambda tangent: _spoil_p.bind(tangent, backward="raise"),
)
# Multiplying by NaN would also spoil those zeros. Forward mode cannot raise, as it cannot know which outputs are used.
_spoil_p: Primitive = _linear_primitive(
    "spoil",
    _spoil,
    _spoil,
    lambda cotangent, backward: (
        _require_zero_p.bind(cotangent) if backward == "raise" else _spoil_p.bind(cotangent, backward=backward)
    ),
)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _marked(backward: str, value: Array, answer: Array) -> Array:
    return value


@_marked.defjvp
def _(backward: str, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    change = jnp.broadcast_to(jnp.sum(tangents[1]), primals[0].shape)
    return _marked(backward, *primals), _spoil_p.bind(change, backward=backward)


def _mark(backward: str, tree: T, answer: Any) -> T:
    if is_on_host():
        return jax.tree.map(lambda leaf: xp.asarray(leaf, float), tree)
    return jax.tree.map(lambda leaf: _marked(backward, jnp.asarray(leaf, float), answer), frozen(tree))


def diagnostic(tree: T, answer: Any) -> T:
    """Mark figures that come with `answer` but never have a derivative, such as its error.

    To ask for one raises in reverse mode (`grad`, `jacrev`), under `jit` too, and gives NaN in forward mode.
    """
    return _mark("raise", tree, answer)


def undefined(tree: T, answer: Any) -> T:
    """Mark figures whose derivative does not exist at this particular point. It is NaN, as a failed result is, so that
    one row of a batch or one trial of an optimiser does not stop the rest."""
    return _mark("nan", tree, answer)


def absent_unless(exists: Array, value: Array) -> Array:
    """NaN, in the derivative too, for one figure that does not apply while the rest of a result stands."""
    return xp.where(exists, value, undefined(jnp.nan, value))
