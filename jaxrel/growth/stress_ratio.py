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
# The quadrature is split at these multiples: of the toughness, on the way to the pole; and of the K at which the rate
# starts from zero, where the time for a unit of growth has a pole of its own.
_TO_THE_POLE = 1 - np.array([0.2, NEAREST])
_FROM_THE_START = np.array([1.01, 1.08])
_FROM_THE_OPENING = np.array([1, 1.02, 1.07, 1.25])


def ratio_of(delta_k: Array, k_max: Array) -> Array:
    """R = 1 − ΔK/Kmax."""
    return -jnp.expm1(clip(safe_log(delta_k) - safe_log(k_max), -30, 30))


def _log_room(k_max: Array, toughness: Scalar) -> Array:
    """ln(1 − Kmax/Kc), with its cap."""
    return jnp.log(maximum(1 - maximum(k_max, 0) / maximum(toughness, TINY), NEAREST))


class RatioLaw(GrowthLaw):
    """The base of these laws. Each cycle has the R that its mean stress gives it, unless `stress_ratio` fixes R."""

    c: Positive
    m: Positive
    stress_ratio: Parameter | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        if self.stress_ratio is not None:
            ratio = typical(self.stress_ratio)
            yield Rule("stress_ratio", ratio < 1, "is Kmin/Kmax, and must be under 1", ratio)

    @abc.abstractmethod
    def _log_over_c(self, delta_k: Array, k_max: Array) -> Array:
        """ln(rate / c)."""

    def _corners(self) -> tuple[Array, Array]:
        """Where to split the quadrature: the values of ΔK, and those of Kmax."""
        return jnp.zeros(0), jnp.zeros(0)

    def rate(self, delta_k: Array, k_max: Array) -> Array:
        if self.stress_ratio is not None:
            k_max = delta_k / maximum(1 - self.stress_ratio, 1e-6)
        return jnp.where(k_max <= 0, 0.0, jnp.exp(minimum(safe_log(self.c) + self._log_over_c(delta_k, k_max), 300)))

    def breakpoints(self) -> Array:
        ranges, peaks = self._corners()
        if self.stress_ratio is None:
            return ranges
        return jnp.sort(jnp.append(ranges, maximum(1 - self.stress_ratio, 1e-6) * peaks))

    def peak_breakpoints(self) -> Array:
        return self._corners()[1] if self.stress_ratio is None else jnp.zeros(0)


class Walker(RatioLaw):
    """Walker's growth law, da/dN = c [ΔK/(1 − R)^(1 − γ)]^m.

    Args:
        c: The coefficient, for a rate in length a cycle and ΔK in the model's units.
        m: The exponent.
        gamma: γ, from 0 to 1. At 1 the stress ratio has no effect.
        stress_ratio: A fixed R = Kmin/Kmax for every cycle. By default each has the R of its own mean stress.
        threshold: A cycle with a smaller ΔK does no harm. In stress times the root of length; by default none.
        bias: A factor on the rate, for the doubt about it. By default 1.
        retardation: A `Wheeler` model, by which an overload slows the cycles after it. By default none.

    Source:
        Walker (1970).
    """

    gamma: NotNegative

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule("gamma", typical(self.gamma) <= 1, "must be from 0 to 1", typical(self.gamma))

    def _log_over_c(self, delta_k: Array, k_max: Array) -> Array:
        gamma = clip(self.gamma, 0, 1)
        return self.m * (gamma * safe_log(delta_k) + (1 - gamma) * safe_log(k_max))


class Forman(RatioLaw):
    """Forman's growth law, da/dN = c ΔK^m / [(1 − R) Kc − ΔK].

    The law itself breaks nothing: 1 − Kmax/Kc is held at 0.01 or more. For instability, give the component a
    `fracture`.

    Args:
        c: The coefficient, for a rate in length a cycle and ΔK in the model's units.
        m: The exponent.
        toughness: Kc, in stress times the root of length.
        stress_ratio: A fixed R = Kmin/Kmax for every cycle. By default each has the R of its own mean stress.
        threshold: A cycle with a smaller ΔK does no harm. In stress times the root of length; by default none.
        bias: A factor on the rate, for the doubt about it. By default 1.
        retardation: A `Wheeler` model, by which an overload slows the cycles after it. By default none.

    Source:
        Forman (1967).
    """

    toughness: Positive

    def _log_over_c(self, delta_k: Array, k_max: Array) -> Array:
        # The denominator is (ΔK/Kmax) Kc (1 − Kmax/Kc).
        log_share = safe_log(k_max) - safe_log(self.toughness)
        return (self.m - 1) * safe_log(delta_k) + minimum(log_share, 50) - _log_room(k_max, self.toughness)

    def _corners(self) -> tuple[Array, Array]:
        return jnp.zeros(0), maximum(self.toughness, TINY) * _TO_THE_POLE


class Nasgro(RatioLaw):
    """The NASGRO growth law, da/dN = c [ΔK (1 − f)/(1 − R)]^m (1 − ΔKth/ΔK)^p / (1 − Kmax/Kc)^q.

    The law itself breaks nothing: 1 − Kmax/Kc is held at 0.01 or more. For instability, give the component a
    `fracture`.

    Args:
        c: The coefficient, for a rate in length a cycle and ΔK in the model's units.
        m: The exponent.
        threshold: ΔKth, a constant, in stress times the root of length. It must be given; 0 is none.
        toughness: Kc, in the same unit.
        p: The exponent near the threshold.
        q: The exponent near the toughness.
        constraint: α of the closure function f, from 1 in plane stress to 3 in plane strain.
        peak_over_flow: The peak stress over the flow stress, for f. By default 0.3.
        stress_ratio: A fixed R = Kmin/Kmax for every cycle. By default each has the R of its own mean stress.
        bias: A factor on the rate, for the doubt about it. By default 1.
        retardation: A `Wheeler` model, by which an overload slows the cycles after it. By default none.

    Source:
        Forman and Mettu (1992), with the closure function of Newman (1984).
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
        """f, the share of Kmax at which the crack opens, at the stress `ratio` R."""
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
    """Elber's growth law, da/dN = c ΔKeff^m, which counts only the part of a cycle in which the crack is open.

    Give `u0` and `u1`, for ΔKeff = (u0 + u1 R) ΔK, where compression beyond R = −0.1 is left out. Or give `opening`,
    for ΔKeff = Kmax − max(opening, Kmin).

    Args:
        c: The coefficient, for a rate in length a cycle and ΔK in the model's units.
        m: The exponent.
        u0: The open share of a cycle at R = 0. Elber found 0.5 in the alloy 2024-T3.
        u1: Its rise with R. Elber found 0.4.
        opening: The K at which the crack opens, in stress times the root of length.
        stress_ratio: A fixed R = Kmin/Kmax for every cycle. By default each has the R of its own mean stress.
        threshold: A cycle with a smaller ΔK does no harm. In stress times the root of length; by default none.
        bias: A factor on the rate, for the doubt about it. By default 1.
        retardation: A `Wheeler` model, by which an overload slows the cycles after it. By default none.

    Source:
        Elber (1971).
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
        return jnp.zeros(0), maximum(self.opening, TINY) * _FROM_THE_OPENING
