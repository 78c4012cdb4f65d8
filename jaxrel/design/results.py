"""What `optimize` and `design_for` return."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.core.checks import path_name
from jaxrel.core.results import Result, Table, show
from jaxrel.design.problem import named


class Achieved(eqx.Module):
    """One constraint at the design. Each figure is shaped like the constraint, and one that does not apply is None.

    Attributes:
        value: β for a `Target`; or what the function returns.
        required: The target's β; or zero.
        active: Whether the constraint holds the design back.
        multiplier: The rise in cost for each unit by which `required` rises.
        target_pf: The Pf that a `Target` allows.
        pf: The Pf that its analysis gives.
        simulated: `value`, with each Pf taken from the check by simulation.
        simulated_pf: The Pf of that check.
        interval: Its 95 % interval, along the last axis.
        missed: Whether the constraint is not met, even with each Pf 25 % under that interval.
    """

    value: Array
    required: Array
    active: Array
    multiplier: Array
    target_pf: Array | None = None
    pf: Array | None = None
    simulated: Array | None = None
    simulated_pf: Array | None = None
    interval: Array | None = None
    missed: Array | None = None


class History(eqx.Module):
    """The designs that the search moved through, along the first axis. Under `jit` or `vmap` NaN pads it."""

    design: Any
    cost: Array
    constraints: Any  # the value of each, arranged as they were given


def _design_table(design: Any) -> Table:
    rows = [[path_name(path) or "design", show(leaf)] for path, leaf in jax.tree.leaves_with_path(design)]
    return [["variable", "value"], *rows]


def _table(constraints: dict[str, Achieved], batched: bool, *columns: str) -> Table:
    """A row for each entry of each constraint that has the first of `columns`. Empty columns are left out."""
    rows, needs = [], columns[0]
    columns = tuple(field for field in columns if any(getattr(one, field) is not None for one in constraints.values()))
    for name, achieved in constraints.items():
        if getattr(achieved, needs) is not None:
            figures = [getattr(achieved, field) for field in columns]
            whole = batched or isinstance(achieved.value, jax.core.Tracer)
            for entry in [()] if whole else np.ndindex(np.shape(achieved.value)):
                label = name + "".join(f"[{i}]" for i in entry)
                rows.append([label, *("" if f is None else show(f[entry] if entry else f) for f in figures)])
    return [["", *columns], *rows] if rows else []


def _constraint_tables(constraints: dict[str, Achieved], batched: bool, *more: str) -> list[Table]:
    return [
        _table(constraints, batched, "value", "required", "active", *more, "simulated", "missed"),
        _table(constraints, batched, "pf", "target_pf", "simulated_pf", "interval"),
    ]


class Optimum(Result):
    """What `optimize` found.

    Attributes:
        converged: Whether the design is an optimum, and the analyses that set it reached their accuracy.
        design: Shaped like the start.
        cost: At that design.
        simulated_cost: The cost with each Pf taken from the check by simulation; None if it calls no analysis.
        constraints: For each, arranged as they were given: its `value` (β for a target), what is `required`, whether
            it is `active`, its `multiplier` and its `pf`; and from the check `simulated`, `simulated_pf`, `interval`
            and `missed`.
        active: Whether each constraint holds the design back.
        history: The `design`, `cost` and `constraints` at each step.
        evaluations: The designs at which the cost, the constraints and their gradients were computed.
    """

    design: Any
    cost: Array
    simulated_cost: Array | None
    constraints: Any
    history: History
    evaluations: Array

    @property
    def active(self) -> Any:
        """Whether each constraint holds the design back, arranged as they were given."""
        return jax.tree.map(lambda one: one.active, self.constraints, is_leaf=lambda node: isinstance(node, Achieved))

    def _tables(self) -> list[Table]:
        simulated = [] if self.simulated_cost is None else ["simulated_cost"]
        return [
            self._fields("cost", *simulated, "converged", "evaluations"),
            _design_table(self.design),
            *_constraint_tables(named(self.constraints), np.ndim(self.converged) > 0, "multiplier"),
        ]


class DesignValue(Result):
    """What `design_for` found.

    Attributes:
        converged: Whether the value was found, by analyses that reached their accuracy.
        design: The value at which the target is just met.
        target: The constraint there, with the fields of one in `Optimum.constraints`. Its `multiplier` is the distance
            that the design moves for each unit of β.
        evaluations: The values at which the target was analysed.
    """

    design: Array
    target: Achieved
    evaluations: Array

    def _tables(self) -> list[Table]:
        tables = _constraint_tables({"target": self.target}, np.ndim(self.converged) > 0)
        return [self._fields("design", "converged", "evaluations"), *tables]
