"""What all results share: they print as a small table, and they are pytrees that pass through `jit`."""

import html
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.compiling import concrete
from jaxrel.core.errors import unknown
from jaxrel.core.flat import flat_table

Table = list[list[str]]
_MOST_ROWS = 30


@jax.tree_util.register_pytree_node_class
class Choice:
    """One of a few names, stored as an integer so that it works under `jit` and `vmap`. Compare it with a string."""

    def __init__(self, index: Any, names: tuple[str, ...]) -> None:
        self.index = index
        self.names = names

    def tree_flatten(self) -> tuple[tuple[Any], tuple[str, ...]]:
        return (self.index,), self.names

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], children: tuple[Any]) -> "Choice":
        return cls(children[0], names)

    def __eq__(self, other: object) -> Any:
        if isinstance(other, Choice):
            return self.names == other.names and self.index == other.index
        if not isinstance(other, str):
            return NotImplemented
        if other not in self.names:
            raise ValueError(unknown("name", other, self.names))
        index = self.index if isinstance(self.index, jax.core.Tracer) else np.asarray(self.index)  # compiles nothing
        return index == self.names.index(other)

    def __ne__(self, other: object) -> Any:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else jnp.logical_not(equal)

    def as_words(self) -> np.ndarray | None:
        """The name, or an array of them for a batch; None under `jit` or `vmap`."""
        index = concrete(self.index)
        return None if index is None else np.asarray(np.asarray(self.names)[index.astype(int)])

    def __repr__(self) -> str:
        words = self.as_words()
        return "traced" if words is None else str(words)


def show(value: Any) -> str:
    """A figure to four significant digits."""
    if isinstance(value, str | Choice):
        return str(value)
    array = concrete(value)
    if array is None:
        return "traced"
    if array.ndim:
        return np.array2string(array, threshold=6, edgeitems=2, formatter={"all": show}).replace("\n", "")
    if array.dtype.kind == "f":
        return f"{array:.3e}" if 0 < abs(array) < 1e-2 else f"{array:.4g}"
    return f"{array:,}" if array.dtype.kind in "iu" else str(array)


def columns(**data: Any) -> Table:
    """A table with a header, from columns of equal length. A batch of results shows as one row."""
    arrays = [concrete(column) for column in data.values()]
    if any(array is None or array.ndim != 1 for array in arrays):
        return [list(data), [show(column) for column in data.values()]]
    return [list(data), *([show(cell) for cell in row] for row in zip(*arrays, strict=True))]


def as_text(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def _shortened(table: Table) -> Table:
    half = _MOST_ROWS // 2
    return table if len(table) <= _MOST_ROWS else [*table[:half], ["…"] * len(table[0]), *table[-half:]]


class Result(eqx.Module):
    """The base of results. Each prints as a table, passes through `jit` and `vmap`, and cannot be changed.

    Attributes:
        converged: Whether the analysis reached its accuracy. Under `jit` or `vmap` nothing can raise or warn, so
            read this there.
    """

    converged: Array

    def to_dict(self, part: str | None = None) -> dict[str, Any]:
        """The figures as a flat dict of NumPy values, for `pandas.DataFrame` or `polars.DataFrame`.

        A result over time, or a batch from `vmap`, has a row for each time and member, and its other figures are
        scalars, which a frame repeats. A result that is all scalars is one row: give pandas a list of such dicts.
        Nested names are joined by dots, as in `"importance.load"`. An array that does not run along the rows has a
        key for each entry, as in `"interval[0]"`; one of more than 32 entries is left out, so ask for it as a `part`.

        Args:
            part: A field to tabulate on its own, along its own axis, such as `"scheduled"`, `"history"` or `"draws"`.
                By default the whole result.

        Returns:
            One-dimensional arrays of one length, and scalars.
        """
        return flat_table(self, part)

    def _tables(self) -> list[Table]:
        return []

    def _fields(self, *names: str) -> Table:
        return [[name, show(getattr(self, name))] for name in names]

    def __repr__(self) -> str:
        return f"{type(self).__name__}\n" + "\n\n".join(as_text(_shortened(table)) for table in self._tables() if table)

    def _repr_html_(self) -> str:
        def row(cells: list[str]) -> str:
            return "<tr>" + "".join(f"<td>{html.escape(cell)}</td>" for cell in cells) + "</tr>"

        tables = ("<table>" + "".join(map(row, _shortened(table))) + "</table>" for table in self._tables())
        return f"<b>{type(self).__name__}</b>" + "".join(tables)
