"""Joint draws as an input: the discrete distribution that gives each row of a table the same probability.

The draws take one coordinate of normal space, whose N equally likely intervals each stand for a row. So the limit state
is a step function of that coordinate. A method may sample it, but must not search or find roots along it.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr, ndtri

from jaxrel.core.checks import Rule, as_floats, enforce, finite
from jaxrel.core.derivatives import frozen
from jaxrel.core.errors import ModelError, quoted, unknown
from jaxrel.probability import normal
from jaxrel.probability.dependence import Shared
from jaxrel.probability.derived import Derived
from jaxrel.probability.marginal import Marginal

SAME_NAME = 'two different Samples are named "{}". Give each a name of its own, as in Samples(draws, name="steel")'


class RowNumber(Marginal):
    """The number of the row that is drawn. The intervals of the normal score take the rows in the given `order`.

    The `checksum` of the table tells apart two tables that have been given one name by mistake.
    """

    forms = (("order", "checksum"),)
    lists = ("order", "checksum")

    @property
    def count(self) -> int:
        return self.order.shape[-1]

    @property
    def scores(self) -> np.ndarray:
        """The normal score in the middle of each interval."""
        return ndtri((np.arange(self.count) + 0.5) / self.count)

    def in_order(self, order: Any) -> "RowNumber":
        return self.tree_unflatten(self.forms[0], (order, self.checksum))

    def rules(self) -> Iterator[Rule]:
        yield from ()

    def native(self) -> Any:
        return frozen(self)

    @property
    def may_be_rough(self) -> bool:
        return True

    @property
    def independent(self) -> bool:
        return False

    @property
    def typical(self) -> Any:
        return self.order[self.count // 2]

    def from_normal(self, u: Array) -> Array:
        interval = jnp.floor(normal.cdf(frozen(u)) * self.count).astype(int)
        return jnp.asarray(self.order)[jnp.clip(interval, 0, self.count - 1)] + 0 * frozen(u)  # a NaN stays one

    def to_normal(self, x: Any) -> Array:
        return jnp.asarray(self.scores)[jnp.argsort(self.order)[jnp.round(x).astype(int)]]


class _Lookup(eqx.Module):
    """One row of a column, or of a dict of columns."""

    draws: Any

    def __call__(self, row: Array) -> Any:
        index = jnp.round(row).astype(int)
        return jax.tree.map(lambda column: jnp.asarray(column).at[index].get(mode="clip") + 0 * row, self.draws)


class Column(Derived):
    """One column of `Samples`, which may stand wherever a distribution may."""

    function: _Lookup

    @property
    def key(self) -> str:
        return next(iter(self.function.draws))

    @property
    def draws(self) -> Any:
        return self.function.draws[self.key]

    def value(self, variables: Mapping[str, Any]) -> Any:
        return super().value(variables)[self.key]

    @property
    def typical(self) -> Any:
        return self.at_score(0.0)

    def at_score(self, score: float) -> Any:
        library = np if isinstance(self.draws, np.ndarray) else jnp
        return library.quantile(self.draws, ndtr(score), axis=0)

    def __repr__(self) -> str:
        return f"{len(self.draws):,} draws of {self.key}"


class Samples(Derived):
    """Joint draws of several quantities, such as a posterior from MCMC. Each row is equally likely.

    The quantities of one row stay together, so their dependence is kept exactly. As an input of a limit state, it
    becomes a dict with one number for each key. `samples["c"]` is one column, which may stand for any number of a
    component. All the columns of one `Samples` in a model come from the same row.

    Nothing lies beyond the draws, so a Pf that rests on a few rows is as uncertain as those rows are.

    Args:
        draws: Arrays of equal length by name, or a data frame. The first axis runs over the draws, and any further
            axes make a vector. Pool the chains of an MCMC run first.
        name: The name of the variable, in importance measures and in `epistemic`. Default "samples". Two tables in one
            model need two names.

    Attributes:
        draws: The columns, by name.
        name: As given.

    Raises:
        ModelError: If the columns differ in length, or hold anything but finite numbers.

    Example:
        ```python
        import jaxrel as rel

        joint = rel.Samples({"c": [2e-13, 5e-13, 9e-13], "m": [3.1, 3.0, 2.9]})
        law = rel.Paris(c=joint["c"], m=joint["m"])
        print(joint)  # Samples(3 draws of c, m)
        ```
    """

    function: _Lookup

    def __init__(self, draws: Mapping[str, Any], *, name: str = "samples") -> None:
        if not isinstance(name, str) or not name:
            raise ModelError("must be a name, as text.", "name", "Samples")
        columns = _columns_of(draws)
        count = len(next(iter(columns.values())))
        # Unequal weights make the sum depend on the order of the rows too.
        checksum: Any = sum((frozen(column).T * np.sqrt(np.arange(1, count + 1))).sum() for column in columns.values())
        row = RowNumber.tree_unflatten(RowNumber.forms[0], (np.arange(count, dtype=float), checksum.reshape(1)))
        super().__init__(_Lookup(columns), [Shared(name, row)])

    @property
    def draws(self) -> dict[str, Any]:
        return dict(self.function.draws)

    @property
    def name(self) -> str:
        return self.arguments[0].name

    def keys(self) -> list[str]:
        """The names of the columns. With them, `rel.Paris(**samples)` takes every column as a keyword."""
        return list(self.function.draws)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __getitem__(self, key: str) -> Column:
        if key not in self.function.draws:
            raise ModelError(unknown("column", str(key), self.keys()), owner="Samples")
        column = self.function.draws[key]
        return Column(_Lookup({key: column}), self.arguments, column.shape[1:])

    @property
    def typical(self) -> Any:
        raise ModelError(f'one number belongs here, so choose a column, as in {self.name}["{self.keys()[0]}"].')

    def __repr__(self) -> str:
        return f"Samples({len(next(iter(self.function.draws.values()))):,} draws of {', '.join(self.keys())})"


def _columns_of(draws: Any) -> dict[str, Any]:
    names = list(draws) if isinstance(draws, Mapping) else list(getattr(draws, "columns", ()))
    if not names or not all(isinstance(name, str) for name in names):
        raise ModelError('must map names to arrays of draws, as in {"c": draws, "m": draws}.', "draws", "Samples")
    columns = {name: as_floats(draws[name], name, "Samples") for name in names}
    first = names[0]
    for name, column in columns.items():
        if column.ndim == 0 or len(column) < 2 or math.prod(column.shape) == 0:
            raise ModelError("must be a list of two or more draws.", name, "Samples")
        if len(column) != len(columns[first]):
            problem = f"has {len(column):,} draws, but {quoted(first)} has {len(columns[first]):,}."
            raise ModelError(f"{problem} Each row must hold one draw of every quantity.", name, "Samples")
        enforce([finite(name, column)], "Samples")
    return columns


def samples_in(tree: Any) -> dict[str, Shared]:
    """The row numbers of the `Samples` that a model takes numbers from, by their names."""
    leaves = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Shared))
    return {leaf.name: leaf for leaf in leaves if isinstance(leaf, Shared) and isinstance(leaf.distribution, RowNumber)}


def refuse_samples(tree: Any, method: str, advice: str) -> None:
    """For a method that needs a limit state that is smooth in every variable."""
    for name in samples_in(tree):
        raise ModelError(
            f"{method} cannot take Samples, since the model jumps from one draw to the next. {advice}", name
        )
