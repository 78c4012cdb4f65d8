"""One line of the validation page."""

import runpy
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxrel as rel

MODELS = Path(__file__).parent.parent.parent / "models"
HEADINGS = ("Quantity", "Reference", "Source", "jaxrel", "Difference")
INDEPENDENT = "Independent"


class Row(NamedTuple):
    quantity: str
    reference: str  # as text, to keep the digits that the source gives
    ours: Any
    source: str = INDEPENDENT

    def cells(self) -> list[str]:
        if self.reference[0].isalpha():
            return [self.quantity, self.reference, self.source, str(self.ours), ""]
        ours, reference = float(self.ours), float(self.reference)
        shown = f"{ours:.3e}".replace("e-0", "e-") if "e" in self.reference else f"{ours:#.5g}".rstrip(".")
        is_index = self.quantity.startswith(("β", "α²"))
        difference = f"{ours - reference:+.3f}" if is_index else f"{100 * (ours / reference - 1):+.2f} %"
        return [self.quantity, self.reference, self.source, shown, difference]


def each(quantity: str, labels: Iterable[Any], references: str, ours: Any, source: str = INDEPENDENT) -> Iterator[Row]:
    """A row for each label, which fills the braces in `quantity`. The references are separated by spaces."""
    for label, reference, value in zip(labels, references.split(), np.ravel(np.asarray(ours)), strict=True):
        yield Row(quantity.format(label), reference, value, source)


def component(name: str) -> Any:
    return rel.load_case(MODELS / f"{name}.toml").component


def script(name: str) -> dict[str, Any]:
    return runpy.run_path(str(MODELS / f"{name}.py"))
