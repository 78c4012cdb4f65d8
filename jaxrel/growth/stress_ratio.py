"""Growth laws that depend on the stress ratio R = Kmin/Kmax. A cycle that stays in compression does no harm."""

import abc
from collections.abc import Iterator

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import NotNegative, Parameter, Positive, Scalar, typical
from jaxrel.growth.law import GrowthLaw
from jaxrel.loads.ranges import TINY, safe_log

NEAREST = 0.01  # a pole is capped where Kmax comes within this share of the toughness
_TO_THE_POLE = 1 - np.array([0.2, NEAREST])
_FROM_THE_START = np.array([1.01, 1.08])  # the time per unit of growth has a pole where the rate starts from zero


def ratio_of(delta_k: Array, k_max: Array) -> Array:
    return -jnp.expm1(clip(safe_log(delta_k) - safe_log(k_max), -30, 30))


def _log_room(k_max: Array, toughness: Scalar) -> Array:
    """ln(1 − Kmax/Kc), with its cap."""
    return jnp.log(maximum(1 - maximum(k_max, 0) / maximum(toughness, TINY), NEAREST))


class RatioLaw(GrowthLaw):
    """Each cycle has the R that its mean stress gives it, unless `stress_ratio` fixes it, as residual stress does."""

    c: Positive
    m: Positive
    stress_ratio: Parameter | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        if self.stress_ratio is not None:
            yield Rule(
                "stress_ratio",
                typical(self.stress_ratio) < 1,
                "is Kmin/Kmax, and must be under 1",
                typical(self.stress_ratio),
            )

    @abc.abstractmethod
    def _log_over_c(self, delta_k: Array, k_max: Array) -> Array:
        """ln(rate / c)."""

    def _corners(self) -> tuple[Array, Array]:
        """Those in ΔK, and those in Kmax."""
        return jnp.zeros(0), jnp.zeros(0)

    def rate(self, delta_k: Array, k_max: Array) -> Array:
        if self.stress_ratio is not None:
            k_max = delta_k / maximum(1 - self.stress_ratio, 1e-6)
        return jnp.where(k_max <= 0, 0.0, jnp.exp(minimum(safe_log(self.c) + self._log_over_c(delta_k, k_max), 300)))

    def breakpoints(self) -> Array:
        ranges, peaks = self._corners()
        return (
            ranges
            if self.stress_ratio is None
            else jnp.sort(jnp.append(ranges, maximum(1 - self.stress_ratio, 1e-6) * peaks))
        )

    def peak_breakpoints(self) -> Array:
        return self._corners()[1] if self.stress_ratio is None else jnp.zeros(0)


class Walker(RatioLaw):
    """da/dN = c [ΔK/(1 − R)^(1 − `gamma`)]^m (Walker 1970). With `gamma` = 1 the ratio has no effect."""

    gamma: NotNegative

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule("gamma", typical(self.gamma) <= 1, "must be from 0 to 1", typical(self.gamma))

    def _log_over_c(self, delta_k: Array, k_max: Array) -> Array:
        gamma = clip(self.gamma, 0, 1)
        return self.m * (gamma * safe_log(delta_k) + (1 - gamma) * safe_log(k_max))


class Forman(RatioLaw):
    """da/dN = c ΔK^m / [(1 − R) Kc − ΔK] (Forman 1967), with Kc the `toughness`.

    The law breaks nothing: 1 − Kmax/Kc is held at 0.01 or more. For instability, give the component a `fracture`.
    """

    toughness: Positive

    def _log_over_c(self, delta_k: Array, k_max: Array) -> Array:
        # The denominator is (ΔK/Kmax) Kc (1 − Kmax/Kc).
        log_share = safe_log(k_max) - safe_log(self.toughness)
        return (self.m - 1) * safe_log(delta_k) + minimum(log_share, 50) - _log_room(k_max, self.toughness)

    def _corners(self) -> tuple[Array, Array]:
        return jnp.zeros(0), maximum(self.toughness, TINY) * _TO_THE_POLE


class Nasgro(RatioLaw):
    """da/dN = c [ΔK (1 − f)/(1 − R)]^m (1 − ΔKth/ΔK)^p / (1 − Kmax/Kc)^q (Forman and Mettu 1992).

    ΔKth is the `threshold` and Kc the `toughness`. f is Newman's (1984) closure, for a `constraint` from 1 (plane
    stress) to 3 (plane strain) and a peak stress that is `peak_over_flow` of the flow stress. The law breaks nothing:
    1 − Kmax/Kc is held at 0.01 or more. For instability, give the component a `fracture`.
    """

    toughness: Positive = eqx.field(kw_only=True)
    p: NotNegative = eqx.field(kw_only=True)
    q: NotNegative = eqx.field(kw_only=True)
    constraint: Positive = eqx.field(kw_only=True)
    peak_over_flow: NotNegative = eqx.field(default=0.3, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule("threshold", self.threshold is not None, "this is missing. Add it, or 0 for none")
        yield from super().rules()
        alpha, share = typical(self.constraint), typical(self.peak_over_flow)
        yield Rule("constraint", (alpha >= 1) & (alpha <= 3), "must be from 1 to 3", alpha)
        yield Rule("peak_over_flow", share < 1, "must be under 1", share)

    def closure(self, ratio: Array) -> Array:
        """f, the share of Kmax at which the crack opens."""
        alpha, s = clip(self.constraint, 1, 3), clip(self.peak_over_flow, 0, 1 - 1e-9)
        a0 = (0.825 - 0.34 * alpha + 0.05 * alpha**2) * jnp.cos(jnp.pi * s / 2) ** (1 / alpha)
        a1 = (0.415 - 0.071 * alpha) * s
        a3 = 2 * a0 + a1 - 1
        a2 = 1 - a0 - a1 - a3
        r = maximum(ratio, -2)
        return jnp.where(r >= 0, maximum(r, a0 + r * (a1 + r * (a2 + r * a3))), a0 + a1 * r)

    def _log_over_c(self, delta_k: Array, k_max: Array) -> Array:
        effective = k_max * (1 - self.closure(ratio_of(delta_k, k_max)))
        # The floor keeps the life finite and smooth right at the threshold, where arrest takes over.
        excess = maximum(1 - maximum(self.threshold, 0) / maximum(delta_k, TINY), 1e-6)
        p, q = maximum(self.p, 0), maximum(self.q, 0)
        return self.m * safe_log(effective) + p * jnp.log(excess) - q * _log_room(k_max, self.toughness)

    def _corners(self) -> tuple[Array, Array]:
        return maximum(self.threshold, TINY) * _FROM_THE_START, maximum(self.toughness, TINY) * _TO_THE_POLE


class Elber(RatioLaw):
    """da/dN = c ΔKeff^m, for the part of each cycle in which the crack is open (Elber 1971).

    Either ΔKeff = (`u0` + `u1` R) ΔK, for which Elber found 0.5 and 0.4 in 2024-T3, and compression beyond R = −0.1 is
    left out; or the crack opens at a fixed K, the `opening`, and ΔKeff = Kmax − max(opening, Kmin).
    """

    u0: Positive | None = eqx.field(default=None, kw_only=True)
    u1: NotNegative | None = eqx.field(default=None, kw_only=True)
    opening: NotNegative | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        is_one_way = (self.u0 is None) == (self.u1 is None) != (self.opening is None)
        yield Rule("", is_one_way, "needs u0 and u1 (Elber's are 0.5 and 0.4), or else opening")
        yield from super().rules()

    def _log_over_c(self, delta_k: Array, k_max: Array) -> Array:
        if self.u0 is None or self.u1 is None:
            return self.m * safe_log(minimum(delta_k, k_max - maximum(self.opening, 0)))
        share = minimum(self.u0 + self.u1 * maximum(ratio_of(delta_k, k_max), -0.1), 1)
        return self.m * safe_log(share * minimum(delta_k, 1.1 * k_max))

    def _corners(self) -> tuple[Array, Array]:
        if self.opening is None:
            return super()._corners()
        return jnp.zeros(0), maximum(self.opening, TINY) * np.array([1, 1.02, 1.07, 1.25])
