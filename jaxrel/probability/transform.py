"""The map from independent standard normal coordinates to the variables of a model (the Nataf transformation).

A Cholesky factor turns the coordinates u into correlated normal scores z, and each marginal turns its score into a
value.
"""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule, all_hold, enforce, rules_of
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import nan_unless
from jaxrel.core.errors import ModelError, join_path
from jaxrel.probability import nataf
from jaxrel.probability.inputs import Layout, Link, Variables
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.samples import SAME_NAME, RowNumber
from jaxrel.probability.stacking import Copies, Groups, member


def _take(vector: Array, at: np.ndarray) -> Array:
    """`vector[at]` for distinct entries, as a slice where they are consecutive."""
    flat = at.ravel()
    if flat.size and np.all(np.diff(flat) == 1):
        return vector[flat[0] : flat[-1] + 1].reshape(at.shape)
    return jnp.asarray(vector).at[at].get(unique_indices=True, mode="promise_in_bounds")


class Transform(eqx.Module):
    """u → correlated scores z → values. Only the coordinates in `linked` are mixed, by a Cholesky factor."""

    blocks: tuple[Marginal, ...]  # each is one variable, or a stack of like ones
    factor: Array | None
    valid: Array
    linked: tuple[int, ...] = eqx.field(static=True)
    layout: Layout = eqx.field(static=True)
    groups: Groups = eqx.field(static=True)

    def marginal(self, variable: int) -> Any:
        return member(self.blocks, self.groups, variable)

    @property
    def marginals(self) -> tuple[Marginal, ...]:
        return tuple(map(self.marginal, range(len(self.layout.names))))

    @property
    def row_variables(self) -> tuple[int, ...]:
        """The variables that each choose a row of `Samples`."""
        pairs = zip(self.blocks, self.groups, strict=True)
        return tuple(group[0] for block, group in pairs if isinstance(block, RowNumber))

    def with_row_order(self, variable: int, order: Array) -> "Transform":
        """The same distribution, with the rows of one table in another order along their coordinate."""
        pairs: Any = zip(self.blocks, self.groups, strict=True)
        blocks = tuple(block.in_order(order) if group == (variable,) else block for block, group in pairs)
        return dataclasses.replace(self, blocks=blocks)

    def values(self, u: Array) -> list[Array]:
        """The value of each variable at the point `u`."""
        if len(self.blocks) < len(self.layout.names):
            return self.layout.split(self.vector(u))
        scores = self.layout.split(self.own_scores(u))
        return [marginal.from_normal(z) for marginal, z in zip(self.marginals, scores, strict=True)]

    def vector(self, u: Array) -> Array:
        """All the values end to end, laid out as `u` is."""
        z = self.own_scores(u)
        return self._join(
            block.from_normal(_take(z, at)) for block, at in zip(self.blocks, self._places(), strict=True)
        )

    def coordinates(self, values: Sequence[Any]) -> Array:
        """The inverse of `values`. A value of None is at its median."""

        def scores(block: Marginal, group: tuple[int, ...]) -> Array:
            given, shape = [values[i] for i in group], self.layout.shapes[group[0]]
            if len(group) == 1:
                return jnp.broadcast_to(0.0 if given[0] is None else block.to_normal(given[0]), shape)
            stacked = jnp.stack([jnp.reshape(0.0 if value is None else value, ()) for value in given])
            return jnp.where(np.array([value is None for value in given]), 0.0, block.to_normal(stacked))

        return self._solve(self._join(map(scores, self.blocks, self.groups)), transpose=False)

    def own_effects(self, alpha: Array) -> Array:
        """A unit gradient with respect to u, as one with respect to each variable's own score.

        Unlike α, it does not depend on the order of correlated variables (Der Kiureghian's γ).
        """
        effects = self._solve(alpha, transpose=True)
        return alpha if self.factor is None else effects / jnp.linalg.norm(effects)

    def own_scores(self, u: Array) -> Array:
        """The normal score of each variable in its own marginal."""
        if self.factor is None:
            return u
        linked = np.array(self.linked)
        return u.at[linked].set(jnp.sum(self.factor * u[linked], axis=1))

    def _places(self) -> list[np.ndarray]:
        """The coordinates of each block, in its shape."""
        own = self.layout.split(np.arange(self.layout.size))
        return [np.array([own[i] for i in group] if len(group) > 1 else own[group[0]]) for group in self.groups]

    def _join(self, parts: Iterable[Array]) -> Array:
        order = np.argsort(np.concatenate([at.ravel() for at in self._places()]))
        return _take(jnp.concatenate([part.ravel() for part in parts]), order)

    def _solve(self, vector: Array, *, transpose: bool) -> Array:
        """The inverse of the Cholesky factor, or of its transpose, applied to the correlated coordinates."""
        if self.factor is None:
            return vector
        linked = np.array(self.linked)
        solved = jax.scipy.linalg.solve_triangular(self.factor, vector[linked], lower=True, trans=int(transpose))
        return vector.at[linked].set(solved)


class _Correlation(NamedTuple):
    factor: Array
    possible: Array  # the lowest and the highest coefficient, for each link


def _merged(copies: Copies) -> Marginal:
    """The one distribution of a shared variable. Each copy takes an equal part of a derivative."""
    return jax.tree.map(lambda *same: sum(same) / len(same), *copies) if len(copies) > 1 else copies[0]


def _rules(copies: Copies, name: str = "") -> Iterator[Rule]:
    """Those of a variable's distribution, and that all its copies agree."""
    first, *others = copies
    yield from (rule._replace(key=join_path(name, rule.key)) for rule in rules_of(first))
    requirement = SAME_NAME if isinstance(first, RowNumber) else 'all that is shared as "{}" needs the same parameters'
    for other in others:
        for one, another in zip(jax.tree.leaves(first), jax.tree.leaves(other), strict=True):
            yield Rule("", one == another, requirement.format(name))


def _linked(variables: Variables, first: int | None = None, last: int | None = None) -> tuple[int, ...]:
    """The correlated coordinates, in the order of the Cholesky factor."""
    coordinates = {end for link in variables.links for end in link[:2]}
    return tuple(sorted(coordinates, key=lambda c: (c != first, c == last, c)))


@compiled
def _correlate(variables: Variables, linked: tuple[int, ...]) -> _Correlation:
    """The Cholesky factor of the scores' correlations, into which any Pearson coefficient is first turned."""
    layout = variables.layout

    def on_scores(coordinate: int) -> Array:
        variable = layout.variable_at(coordinate)
        marginal, entry = _merged(variables.copies(variable)).native(), coordinate - layout.offsets[variable]
        scores = jnp.asarray(nataf.SCORES).reshape(-1, *(1,) * len(layout.shapes[variable]))
        return nan_unless(marginal.has_variance, marginal.from_normal(scores)).reshape(len(scores), -1)[:, entry]

    rho = jnp.stack(variables.coefficients)
    possible = jnp.broadcast_to(jnp.array([-1.0, 1.0]), (len(rho), 2))
    physical = np.array([i for i, link in enumerate(variables.links) if link.space == "physical"], int)
    if len(physical):
        links = [variables.links[i] for i in physical]
        tables = {end: on_scores(end) for link in links for end in (link.first, link.second)}
        firsts, seconds = jnp.stack([tables[k.first] for k in links]), jnp.stack([tables[k.second] for k in links])
        solved, limits = jax.vmap(nataf.normal_correlation)(rho[physical], firsts, seconds)
        rho, possible = rho.at[physical].set(solved), possible.at[physical].set(limits)
    rows, columns = np.array([(linked.index(link.first), linked.index(link.second)) for link in variables.links]).T
    matrix = jnp.eye(len(linked)).at[rows, columns].set(rho).at[columns, rows].set(rho)
    return _Correlation(jnp.linalg.cholesky(matrix), possible)


def transform_of(variables: Variables, first: int | None = None, last: int | None = None) -> Transform:
    """The map, in which coordinate `first` is its variable's own score, and `last` moves no other variable."""
    blocks = tuple(_merged(copies).native() for copies in variables.blocks)
    valid = all_hold(rule for copies in variables.blocks for rule in _rules(copies))
    factor, linked = None, _linked(variables, first, last)
    if linked:
        factor, possible = _correlate(variables, linked)
        rho = jnp.stack(variables.coefficients)
        valid &= jnp.all((rho > possible[:, 0]) & (rho < possible[:, 1])) & jnp.all(jnp.diag(factor) > 0)
    return Transform(blocks, factor, valid, linked, variables.layout, variables.groups)


def check_variables(variables: Variables) -> None:
    """Raise a `ModelError` for whatever is known to clear `Transform.valid`."""
    for block, group in zip(variables.blocks, variables.groups, strict=True):
        try:
            enforce(_rules(block, variables.layout.names[group[0]]))
        except ModelError:
            for variable in group:  # to name the one at fault
                enforce(_rules(variables.copies(variable), variables.layout.names[variable]))
            raise
    if not variables.links:
        return
    linked, label = _linked(variables), variables.layout.label
    known = [concrete(leaf) for leaf in jax.tree.leaves(variables)]
    if any(leaf is None for leaf in known):
        return
    variables = jax.tree.unflatten(jax.tree.structure(variables), known)
    factor, possible = map(concrete, _correlate(variables, linked))
    if factor is None or possible is None:
        return
    for link, rho, (low, high) in zip(variables.links, variables.coefficients, possible, strict=True):
        _check_link(link, float(rho), low, high, variables.layout)
    if not np.all(np.diag(factor) > 0):
        raise ModelError(
            f"the correlations between {', '.join(map(label, linked))} contradict each other: their matrix is not "
            "positive definite. Weaken them, and mind that a pair left out has a correlation of zero."
        )


def _check_link(link: Link, rho: float, low: float, high: float, layout: Layout) -> None:
    names = f"{layout.label(link.first)} and {layout.label(link.second)}"
    if np.isnan(low):
        raise ModelError(f'{names} have no Pearson correlation, since a variance is infinite. Use space="normal".')
    if not low < rho < high:
        raise ModelError(
            f"a correlation of {rho:g} between {names} is impossible. "
            f"With their distributions it must lie between {low:.4g} and {high:.4g}."
        )
