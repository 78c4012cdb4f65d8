"""The tables of a case for an assessment in the manner of the codes: `[characteristic]` and `[chart]`."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import equinox as eqx

from jaxrel.assessment.acceptance.chart import check_lengths, with_parts
from jaxrel.core.checks import Rule
from jaxrel.core.errors import ModelError, join_path, quoted
from jaxrel.core.model import Column, Fixed, Fraction, Model, Positive
from jaxrel.fracture.criterion import FractureCriterion
from jaxrel.fracture.geometry import Geometry
from jaxrel.fracture.residual import ResidualStress
from jaxrel.growth.law import GrowthLaw
from jaxrel.loads.ranges import RangeModel

_MOST_FLAWS = 12


def flattened(table: dict[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested tables, by their dotted paths."""
    for key, value in table.items():
        yield from (
            flattened(value, join_path(path, key)) if isinstance(value, dict) else [(join_path(path, key), value)]
        )


class Percentiles(dict[str, Any]):
    """The percentile of each variable, by its name. TOML reads a dotted name as nested tables unless it is quoted."""

    @classmethod
    def from_table(cls, table: Any) -> "Percentiles":
        if not isinstance(table, dict):
            raise ModelError("must be a table of percentiles, such as growth.bias = 97.7.")
        found = cls()
        for path, value in flattened(table):
            if (name := path.removeprefix("component.")) in found:
                raise ModelError("is given twice. Remove one.", name)
            found[name] = value
        return found


class ChartFlaw(Model):
    """One curve of the chart: the case's component, with any of these parts in place of its own."""

    name: str = eqx.field(static=True)
    geometry: Geometry | None = None
    growth: GrowthLaw | None = None
    cycles: RangeModel | None = None
    fracture: FractureCriterion | None = None
    critical_size: Positive | None = None
    surface_growth: GrowthLaw | None = None
    residual_stress: ResidualStress | None = None

    def rules(self) -> Iterator[Rule]:
        yield Rule("name", 0 < len(self.name.strip()) <= 40, "must be a short name, such as outer")
        yield from super().rules()

    def of(self, component: Any) -> Any:
        parts = {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.name != "name"}
        given = {name: part for name, part in parts.items() if part is not None}
        is_open = self.geometry is not None and not self.geometry.is_buried()
        return with_parts(component, **({"surface_growth": None} if is_open else {}) | given)


class ChartSettings(Model):
    lengths: Column
    step: Fixed | None = None
    cov: Fraction | None = None
    flaws: tuple[ChartFlaw, ...] = ()

    def rules(self) -> Iterator[Rule]:
        check_lengths(self.lengths)
        yield from super().rules()
        yield Rule("flaws", len(self.flaws) <= _MOST_FLAWS, f"must have at most {_MOST_FLAWS} entries")
        names = [flaw.name for flaw in self.flaws]
        for name in names:
            yield Rule("flaws", names.count(name) == 1, f"has two entries named {quoted(name)}. Rename one")

    def components(self, component: Any) -> dict[str, Any]:
        """The component of each curve, by its name."""
        found = {}
        for number, flaw in enumerate(self.flaws or [ChartFlaw("flaw")], 1):
            try:
                found[flaw.name] = flaw.of(component)
                with_parts(found[flaw.name], length=self.lengths[0])
            except ModelError as error:
                raise error.within(f"chart.flaws.{number}" if self.flaws else "component") from None
        return found
