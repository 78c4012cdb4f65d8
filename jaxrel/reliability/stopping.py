"""The sampling loop that every estimator shares: it sums chunks of samples, in constant memory, until they are accurate
enough.

The sums are kept for each of some *cells*: one for a plain Pf, or one for each node of a fragility curve. Reverse-mode
differentiation cannot pass through a loop of unknown length. So under differentiation the same loop also sums each
cell's gradient, by one evaluation at the points that the steering found, and that Jacobian is applied to the tangents
afterwards.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxrel.core.arrays import Array, choose, for_loop, is_on_host, placeholder, traced_once, while_loop, xp
from jaxrel.core.compiling import is_traced
from jaxrel.core.derivatives import frozen, is_none
from jaxrel.reliability.drive import last_step, without_derivative
from jaxrel.reliability.kernel import Kernel

Term = Callable[[Any, Array, Any], Array]
_CELLS_IN_A_CHUNK = 4  # of the kernel of gradients; each cell holds several lines


class Tally(NamedTuple):
    """What some samples add, with a leading axis of cells. Only `total` is differentiated."""

    total: Array
    sums: Any
    witness: Array  # the first point at which the model was NaN; NaN where there is none

    def plus(self, later: "Tally") -> "Tally":
        witness = xp.where(xp.isnan(self.witness), later.witness, self.witness)
        return jax.tree.map(xp.add, self, later)._replace(witness=witness)


class Span(NamedTuple):
    """The numbers of some chunks, and the samples of the whole run that are wanted now."""

    numbers: Array
    start: Array
    stop: Array


class Loop(NamedTuple):
    """An estimator. Its functions are those of a module, and what they need comes in their arguments.

    `draw(model, cells, plan, span, active)` steers, for all the cells that are still active. It gives a `Tally`, and
    what it found, with leading axes of chunks and cells.

    `term(model, cell, found)` is what one chunk adds to the total of one cell, in JAX and with derivatives of any
    order. An estimator that has no derivative needs none.

    `judge(tally, count, model, plan)` gives the samples that are wanted in all, and a verdict. The first may be one
    number for each cell, and a cell that wants no more is idle in the next round.
    """

    draw: Callable[[Any, Array, Any, Span, Array], tuple[Tally, Any]]
    judge: Callable[[Tally, Array, Any, Any], tuple[Array, Any]]
    term: Term | None = None
    size: int = 1  # the samples in a chunk
    together: int = 1  # the most chunks in one draw on the host, where a larger batch spreads Python's time
    exact: bool = False  # whether the model calls a black box; see `Kernel`


def _term_and_gradient(shared: tuple[Term, Any, Any], cell: Array, found: Any) -> Any:
    term, moving, still = shared
    return jax.value_and_grad(lambda both: term(eqx.combine(both[0], still), both[1], found))((moving, cell))


_TERM_AND_GRADIENT = Kernel(_term_and_gradient)


def _parted(model: Any, tangents: Any) -> tuple[Any, Any]:
    """The leaves that move, and the rest. Those that stand still are not differentiated, so cannot bring a NaN."""
    return eqx.partition(model, jax.tree.map(lambda _, change: change is not None, model, tangents, is_leaf=is_none))


@last_step
def _applied(gradients: Any, changes: Any, total: Array) -> Array:
    """Each cell's gradients times the tangents."""
    pairs = zip(jax.tree.leaves(gradients), jax.tree.leaves(changes), strict=True)
    return sum(((rows * change).reshape(len(rows), -1).sum(axis=1) for rows, change in pairs), xp.zeros(total.shape))


def _change(gradients: Any, tangents: Any, total: Array) -> Array:
    """The tangent of each cell's total."""
    return _applied((gradients[0], None if tangents[1] is None else gradients[1]), tangents[:2], total)


def _added(old: Any, new: tuple[Tally, Any]) -> tuple[Tally, Any]:
    return new if old is None else (old[0].plus(new[0]), jax.tree.map(xp.add, old[1], new[1]))


@last_step
def _run(loop: Loop, moving: Any, still: Any, cells: Array, plan: Any, first: Any, has_gradient: bool) -> Any:
    """The loop itself. It returns the tally with its gradients, if they are wanted, and the last verdict."""
    model, shared = frozen(eqx.combine(moving, still)) if has_gradient else still, (loop.term, moving, still)
    together = loop.together if is_on_host() else 1

    @traced_once
    def step(span: Span, active: Array) -> tuple[Tally, Any]:
        tally, found = loop.draw(model, frozen(cells), plan, span, active)
        if not has_gradient:
            return tally, None
        rows = xp.broadcast_to(
            choose(active, cells, xp.nan) if is_on_host() else cells, (len(span.numbers), *cells.shape)
        )
        terms = _TERM_AND_GRADIENT(shared, rows, found, chunk=_CELLS_IN_A_CHUNK, exact=loop.exact)
        total, gradients = jax.tree.map(lambda leaf: choose(active, leaf.sum(axis=0), 0), terms)
        # The value stays that of a plain call, and a second derivative passes through the terms.
        return tally._replace(total=tally.total + (total - frozen(total))), gradients

    @traced_once
    def judge(tally: Tally, count: Array) -> tuple[Array, Any]:
        return loop.judge(frozen(tally), count, model, plan)

    def stage(state: Any) -> Any:
        """Draw the samples from `done` to `wanted`, and ask the judge how many are wanted next."""
        done, wanted, active, sums, _ = state
        begin, end = xp.maximum(done, 0) // loop.size, -(-wanted // loop.size)
        end = xp.maximum(end, 1) if sums is None else end  # an empty draw gives the host its sums of zero

        def add(number: Array, sums: Any) -> Any:
            numbers = begin + number * together + np.arange(together)
            return _added(sums, step(Span(numbers[numbers < end] if together > 1 else numbers, done, wanted), active))

        sums = for_loop(0, -((begin - end) // together), add, sums)
        more, verdict = judge(sums[0], wanted)
        more = xp.asarray(more, int)
        return wanted, xp.max(more), xp.broadcast_to(more > wanted, active.shape), sums, verdict

    none, every = xp.zeros((), int), xp.ones(len(cells), bool) if first.ndim == 0 else first > 0
    sums, verdict = placeholder(step, Span(none[None], none, none), every), None
    if sums is not None:
        sums = sums[0]._replace(witness=sums[0].witness + xp.nan), sums[1]
        verdict = placeholder(judge, sums[0], none)[1]
    return while_loop(lambda state: state[1] > state[0], stage, (none - 1, xp.max(first), every, sums, verdict))[3:]


@eqx.filter_custom_jvp
def _sample(model: Any, cells: Array, plan: Any, first: Array, *, loop: Loop) -> tuple[Tally, Any]:
    (tally, _), verdict = _run(loop, None, model, cells, plan, first, False)
    return tally, verdict


@_sample.def_jvp
def _(primals: Any, tangents: Any, *, loop: Loop) -> Any:
    model, cells, plan, first = primals
    (tally, gradients), verdict = _run(loop, *_parted(model, tangents[0]), cells, plan, first, True)
    still = jax.tree.map(lambda _: None, (tally, verdict))
    return (tally, verdict), (still[0]._replace(total=_change(gradients, tangents, tally.total)), still[1])


def sample(loop: Loop, model: Any, cells: Array, plan: Any, first: Any = 1) -> tuple[Tally, Any]:
    """Draw `first` samples for every cell, and then more until the judge is content. Return the sums and its verdict.

    The totals have derivatives with respect to `model`, and to `cells`, which has a row of numbers for each. If
    `first` has a number for each cell, those with zero are idle throughout.
    """
    if not is_traced():
        (tally, _), verdict = _run(loop, None, model, cells, plan, np.asarray(first, int), False)
        return tally, verdict
    tally, verdict = _sample(model, cells, without_derivative(plan), first + np.zeros((), int), loop=loop)
    return without_derivative(tally)._replace(total=tally.total), without_derivative(verdict)


@last_step
def _gradients(term: Term, moving: Any, still: Any, cells: Array, found: Any) -> Any:
    return _TERM_AND_GRADIENT((term, moving, still), cells, found, chunk=_CELLS_IN_A_CHUNK)[1]


@eqx.filter_custom_jvp
def _follow(model: Any, cells: Array, found: Any, values: Array, *, term: Term) -> Array:
    return values


@_follow.def_jvp
def _(primals: Any, tangents: Any, *, term: Term) -> tuple[Array, Array]:
    gradients = _gradients(term, *_parted(primals[0], tangents[0]), *primals[1:3])
    return _follow(*primals, term=term), _change(gradients, tangents, primals[3])


def follow_terms(term: Term, model: Any, cells: Array, found: Any, values: Array) -> Array:
    """Give the known `values` of a term, one for each cell, their derivatives. It shares the kernel of `sample`."""
    return _follow(model, cells, *without_derivative((found, values)), term=term) if is_traced() else values
