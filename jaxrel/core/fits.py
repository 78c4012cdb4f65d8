"""What fits to test results share: they print as the lines of a case file."""

import html
import math
from typing import Any

import jax
import numpy as np

from jaxrel.core.results import Result


def _number(value: float, gap: float = math.inf) -> str:
    """With five digits, and four of the `gap` to a number that it must stay apart from."""
    digits = 5 if not 0 < gap < abs(value) else 4 + math.ceil(math.log10(abs(value) / gap))
    return f"{value:.{min(digits, 17)}g}"


def inline(above: float = -math.inf, /, **keys: Any) -> str:
    """An inline table of TOML. A list keeps the differences between its entries, and their excess over `above`."""

    def text(value: Any) -> str:
        if isinstance(value, str):
            return f'"{value}"'
        if isinstance(value, dict):
            return inline(**value)
        if np.ndim(value) == 0:
            return f"{value:.15g}" if value == above else _number(float(value))
        gaps = np.abs(np.diff(np.concatenate([[above], value, [np.inf]])))
        return f"[{', '.join(map(_number, np.asarray(value), np.minimum(gaps[:-1], gaps[1:])))}]"

    return f"{{ {', '.join(f'{key} = {text(value)}' for key, value in keys.items() if value is not None)} }}"


class Fit(Result):
    """The base of fits to test results."""

    def _lines(self) -> list[str]:
        return []

    @property
    def lines(self) -> str:
        """To paste into a case. There are none for a fit that failed, a batch of fits, or one that is traced."""
        return "\n".join(self._lines()) if self._is_plain() else ""

    def _is_plain(self) -> bool:
        leaves = jax.tree.leaves(self)
        return not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves) and np.ndim(self.converged) == 0

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{self.lines}".rstrip()

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<pre>{html.escape(self.lines)}</pre>"
