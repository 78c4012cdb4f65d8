"""The calls of a solver, as points of standard normal space and as a table of the values that the solver was given.

The table has a column for each random number, named as in the inputs (`load`, `thickness[2]`), and one for the
`margin`. For a system, `member` says which limit state was called, counting from 1. Since the table holds values and
not scores, it stays true when the distributions change. It also has a column for each constant among the inputs, so
that calls of another design are not taken for calls of this one.
"""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.core.checks import as_floats, path_name
from jaxrel.core.errors import ModelError, quoted, warn
from jaxrel.core.results import show
from jaxrel.probability.inputs import Variables
from jaxrel.probability.template import Template
from jaxrel.probability.transform import Transform, check_variables, transform_of
from jaxrel.reliability.drive import as_numpy, prepared

MARGIN, MEMBER = "margin", "member"
_ROUND_TRIP = 1e-6  # of a variable's spread: a value that does not come back from its score this well has no score
_transform_of = prepared(transform_of)
_values, _coordinates = prepared(Transform.values), prepared(Transform.coordinates)


class Calls(NamedTuple):
    """A row for each call."""

    u: np.ndarray  # NaN for values that the inputs cannot take
    values: np.ndarray
    member: np.ndarray  # from 0
    margin: np.ndarray  # NaN where the solver gave none

    def plus(self, later: "Calls") -> "Calls":
        return Calls(*map(np.concatenate, zip(self, later, strict=True)))

    def rows(self, which: Any) -> "Calls":
        return Calls(*(column[which] for column in self))

    def _firsts(self) -> np.ndarray:
        keys = np.column_stack([self.member, self.values, np.isnan(self.margin)])
        return np.unique(keys, axis=0, return_index=True)[1]

    def without_repeats(self) -> "Calls":
        return self.rows(np.sort(self._firsts()))

    def distinct(self) -> "Calls":
        """Each call once, in an order that does not depend on which worker finished first."""
        return self.rows(self._firsts())


def _cell_of(constant: Any) -> float | str | None:
    """What a constant among the inputs is known by. An object such as a function has nothing that lasts."""
    if isinstance(constant, str | bool | np.bool_):
        return " ".join(str(constant).split())
    if not isinstance(constant, int | float | np.number | np.ndarray | jax.Array):
        return None
    array = np.asarray(constant)
    if array.dtype.kind not in "biuf":
        return None
    array = array.astype(float)
    return float(array) if array.ndim == 0 else f"sha256:{hashlib.sha256(array.tobytes()).hexdigest()[:16]}"


def _constants_of(template: Template) -> dict[str, float | str]:
    if not template.constants:  # a NumPyro model keeps its own
        return {}
    places = jax.tree.leaves_with_path(template.structure.unflatten(range(len(template.constants))))
    cells = {path_name(path): _cell_of(template.constants[place]) for path, place in places}
    return {name: cell for name, cell in cells.items() if cell is not None}


def _is_same(cell: Any, constant: float | str) -> bool:
    """A cell may have come from a text file."""
    try:
        return str(type(constant)(cell)) == str(constant)
    except (TypeError, ValueError):
        return False


class Space:
    """The inputs of one analysis: the map between normal space, the solver's argument and a row of the table."""

    def __init__(self, variables: Variables, template: Template, members: int) -> None:
        check_variables(variables)
        self.transform, self._template = as_numpy(_transform_of(variables)), template
        self.size, self.members, self.layout = variables.layout.size, members, variables.layout
        self._shapes = [np.shape(value) for value in self._user_values(np.zeros(self.size))]
        self.labels = [
            name + (str(list(at)).replace(", ", "][") if at else "")
            for name, shape in zip(self.layout.names, self._shapes, strict=True)
            for at in np.ndindex(shape)
        ]
        self.constants = _constants_of(template)
        self.results = [MEMBER, MARGIN] if members > 1 else [MARGIN]
        self.columns = [*self.labels, *self.constants, *self.results]
        for name in {*self.labels, *self.constants}.intersection(self.results):
            raise ModelError("is also the name of a column of the table of calls. Rename this input.", name)

    def _filling(self, u: Any) -> list[Any]:
        return [np.array(value)[()] for value in _values(self.transform, u)]

    def _user_values(self, u: np.ndarray) -> list[Any]:
        return self._template.to_user(self._filling(u))

    def argument(self, u: np.ndarray) -> Any:
        """The inputs with NumPy values in place of the distributions."""
        return as_numpy(self._template.fill(self._filling(u)))

    def row(self, u: np.ndarray) -> np.ndarray:
        return np.concatenate([np.ravel(value) for value in self._user_values(u)]).astype(float)

    def describe(self, row: np.ndarray) -> str:
        return ", ".join(f"{label} = {show(value)}" for label, value in list(zip(self.labels, row, strict=True))[:12])

    def no_calls(self) -> Calls:
        return Calls(np.zeros((0, self.size)), np.zeros((0, len(self.labels))), np.zeros(0, int), np.zeros(0))

    def _point_of(self, row: np.ndarray, spread: np.ndarray) -> np.ndarray:
        parts = np.split(row, np.cumsum([int(np.prod(shape)) for shape in self._shapes])[:-1])
        values = [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]
        u = np.asarray(_coordinates(self.transform, self._template.from_user(values)))
        comes_back = np.isfinite(u).all() and np.all(np.abs(self.row(u) - row) <= _ROUND_TRIP * (spread + np.abs(row)))
        return u if comes_back else np.full(self.size, np.nan)

    def to_table(self, calls: Calls) -> dict[str, np.ndarray]:
        table = {MEMBER: calls.member + 1, MARGIN: calls.margin} | dict(zip(self.labels, calls.values.T, strict=True))
        table |= {name: np.full(len(calls.margin), cell) for name, cell in self.constants.items()}
        return {name: table[name] for name in self.columns}

    def require_own_columns(self, names: list[str], key: str) -> None:
        """For a table that jaxrel has made, in which a column more or less means other inputs."""
        if names != self.columns:
            found, needed = (quoted(", ".join(each), 200) for each in (names, self.columns))
            raise ModelError(f"was made for other inputs: its columns are {found}, and these need {needed}.", key)

    def _check_columns(self, columns: Mapping[str, Any], key: str) -> None:
        needed = [*self.labels, *self.results]
        if missing := [name for name in needed if name not in columns]:
            raise ModelError(f'has no column "{missing[0]}". These inputs need: {", ".join(needed[:30])}.', key)
        if MEMBER in columns and MEMBER not in (*needed, *self.constants):
            raise ModelError(f'has a column "{MEMBER}", so it is of a system, and this limit state is not one.', key)
        for name in self.constants.keys() & columns.keys():
            for cell in columns[name]:
                if not _is_same(cell, self.constants[name]):
                    problem = f"holds calls made with {name} = {cell}, but the inputs now have {self.constants[name]}."
                    raise ModelError(problem, key)

    def from_table(self, table: Any, key: str) -> Calls:
        """The calls in a dict of columns or a data frame. Further columns are ignored, unless they name a constant."""
        if not isinstance(table, Mapping) and not hasattr(table, "columns"):
            raise ModelError(
                "must be an earlier result, a dict of columns or a data frame. For a path, use file=.", key
            )
        columns = {name: table[name] for name in (table if isinstance(table, Mapping) else table.columns)}
        self._check_columns(columns, key)
        numbers = {name: np.asarray(as_floats(columns[name], name, key)) for name in (*self.labels, *self.results)}
        margin = numbers[MARGIN]
        if margin.ndim != 1 or any(column.shape != margin.shape for column in numbers.values()):
            raise ModelError("needs columns of one length, with one number for each call.", key)
        member = numbers[MEMBER] - 1 if self.members > 1 else np.zeros(len(margin))
        if not np.isin(member, np.arange(self.members)).all():
            raise ModelError(f"must be a whole number from 1 to {self.members}.", MEMBER, key)
        values = np.column_stack([numbers[label] for label in self.labels])
        spread = np.abs(self.row(np.ones(self.size)) - self.row(np.zeros(self.size)))
        u = np.array([self._point_of(row, spread) for row in values]).reshape(-1, self.size)
        if (outside := np.isnan(u[:, 0])).any():
            warn(
                f"{key} holds {outside.sum()} of {len(u)} calls at values that the inputs cannot take, such as "
                f"{self.describe(values[outside][0])}. They are not used."
            )
        return Calls(u, values, member.astype(int), margin)
