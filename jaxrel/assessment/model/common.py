"""Variables that many welds have in common. Given those, the welds are independent of each other.

A line of like welds and a structure of hot spots both average over the common variables, and both spend their effort
on the one combination of them that harms most.
"""

import abc
from typing import Any

import equinox as eqx
import numpy as np

from jaxrel.core.errors import ModelError, unknown
from jaxrel.probability.inputs import Layout


class Assembly(eqx.Module):
    """Many components, which `assess` takes in place of one."""

    @abc.abstractmethod
    def assessed(self, *request: Any) -> dict[str, Any]:
        """The fields of an `Assessment`."""


def coordinates_named(layout: Layout, name: str) -> dict[str, int]:
    """The coordinates of a variable, or of all within a part, by their labels. There may be none."""
    prefix = f"{name.removeprefix('component.')}."
    chosen = {variable for path, variable in layout.aliases if f"{path}.".startswith(prefix)}
    return {layout.label(at): at for at in range(layout.size) if layout.variable_at(at) in chosen}


def common_mask(layout: Layout, names: Any, key: str) -> np.ndarray:
    """For each coordinate, whether one of the names covers it."""
    mask = np.zeros(layout.size, bool)
    for name in names:
        if not (found := coordinates_named(layout, name)):
            raise ModelError(unknown("random input", name, dict(layout.aliases)), key)
        mask[list(found.values())] = True
    return mask
