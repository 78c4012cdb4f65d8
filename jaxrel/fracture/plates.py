"""Cracks through a plate of finite width, by the handbook formulas for Y in K = Y S √(πa)."""

from collections.abc import Iterator
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.errors import unknown
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Positive, Scalar
from jaxrel.core.trigonometry import quarter_sine
from jaxrel.fracture.geometry import ThroughCrack, with_bending

NET_SECTIONS = ("w-2a", "w-a")
_SEVERED = 1 - 1e-6  # the share of the width at which K stops rising, since a far tail may ask about more


def share_of(size: Any, room: Any) -> Scalar:
    """size / room, held just under 1."""
    return minimum(size / maximum(room, 1e-100), _SEVERED)


class CentreCrack(ThroughCrack):
    """A crack of length 2a in the middle of a plate under tension. Its size is the half length a.

    Args:
        width: The plate's full width, in the model's unit of length.
        net_section: The width that is left to yield: "w-2a", the default, or "w-a", which takes only half of the crack
            from it, as Beck (2003) does.

    Source:
        Y = √sec(πa/width) (Feddersen 1966).

    Example:
        ```python
        import jaxrel as rel

        print(f"{rel.CentreCrack(width=100).factor(25.0):.4f}")  # 1.1892
        ```
    """

    width: Positive
    net_section: Literal["w-2a", "w-a"] = eqx.field(default="w-2a", static=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule("net_section", self.net_section in NET_SECTIONS, unknown("choice", self.net_section, NET_SECTIONS))
        yield from super().rules()

    def factor(self, size: Scalar) -> Scalar:
        """Y, by Feddersen's secant formula (within 1 % for 2a/width <= 0.8)."""
        return 1 / jnp.sqrt(quarter_sine(1 - share_of(2 * size, self.width)))

    def reference_stress(self, sizes: Array, time: Scalar, membrane: Any, bending: Any) -> Scalar:
        lost = share_of((2 if self.net_section == "w-2a" else 1) * sizes[0], self.width)
        return with_bending(membrane, bending) / (1 - lost)

    def room(self) -> tuple[str, Any, float]:
        return "half the width", self.width, 0.5


class EdgeCrack(ThroughCrack):
    """A crack of depth a in one edge of a strip whose ends are free to turn.

    Bending is in the plane of the crack's growth, and opens it.

    Args:
        width: The strip's width in the direction of growth, in the model's unit of length.

    Source:
        Tada, Paris and Irwin (2000), for any depth.
    """

    width: Positive

    def _factors(self, size: Scalar) -> tuple[Scalar, Scalar]:
        """Y in tension and in bending."""
        x = share_of(size, self.width)
        angle = maximum(jnp.pi / 2 * x, 1e-9)
        common, rest = jnp.sqrt(jnp.tan(angle) / angle) / jnp.cos(angle), 1 - jnp.sin(angle)
        return common * (0.752 + 2.02 * x + 0.37 * rest**3), common * (0.923 + 0.199 * rest**4)

    def factor(self, size: Scalar) -> Scalar:
        return self._factors(size)[0]

    def intensity(self, sizes: Array, time: Scalar) -> tuple[Array, Array]:
        root = jnp.sqrt(jnp.pi * sizes)
        return self.factor(sizes[0]) * root, self._factors(sizes[0])[1] * root

    def reference_stress(self, sizes: Array, time: Scalar, membrane: Any, bending: Any) -> Scalar:
        """With the ends free to turn, as they are for K: the load is then off the centre of the ligament."""
        x = share_of(sizes[0], self.width)
        return with_bending(membrane * (1 - x), bending + 3 * membrane * x) / (1 - x) ** 2

    def room(self) -> tuple[str, Any, float]:
        return "the width", self.width, 1.0
