"""Detection curves: the probability of detection (POD) of a flaw, against its size.

An update on a finding needs the chance of a miss where the POD is nearly 1, so each curve gives both ln POD and
ln(1 − POD) in their own right.
"""

import abc
import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, choice, rules_of_table
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Column, NotNegative, Parameter, Positive, Quantity, keeps, typical
from jaxrel.core.quadrature import interpolate
from jaxrel.nde.tails import Tails, mixed, tails_of
from jaxrel.probability import normal
from jaxrel.probability.part import Part

MOST_ROWS = 200  # of a tabulated curve
Z90, LOGIT90 = 1.2815515655446004, math.log(9)  # the scores at which the normal and the logistic curve reach 0.9
_STEEPEST = 1e-4  # the least spread, as a share of the size
_LEAST = 1e-100  # stands for a parameter that a far tail has made zero or negative


def _probability(key: str, value: Any) -> Rule:
    return Rule(key, (value >= 0) & (value <= 1), "must be a probability, from 0 to 1", value)


Probability: TypeAlias = Annotated[Any, Quantity(_probability, may_be_random=True)]


class DetectionCurve(Part):
    """The base of detection curves. A subclass gives its fields and `probability`.

    Any parameter may be a distribution in an `Inspection`. `acceptable_flaw` needs numbers.

    Args:
        false_call: The chance that an inspection gives an indication that no flaw has caused. By default, none.
        against: "size" (the default), or "length" if every size in the curve is the flaw's full length, as it is for
            magnetic particle testing.
    """

    false_call: Probability | None = eqx.field(default=None, kw_only=True)
    against: Literal["size", "length"] = eqx.field(default="size", kw_only=True, static=True)

    def rules(self) -> Iterator[Rule]:
        yield choice("against", self.against, "size", "length")
        yield from super().rules()

    @abc.abstractmethod
    def probability(self, size: Array) -> Array:
        """The probability of finding a real flaw, with no false calls.

        Args:
            size: An array of sizes, in the model's unit of length. A subclass may take them as positive.
        """

    def _tails(self, size: Array) -> Tails:
        return tails_of(self.probability(size))

    def _of_flaw(self, size: Any) -> Tails:
        """ln POD and ln(1 − POD). A size of zero or less is no flaw, and is never found."""
        size = jnp.asarray(size, float)
        found, missed = self._tails(jnp.where(size <= 0, 1.0, size))
        return jnp.where(size <= 0, -jnp.inf, found), jnp.where(size <= 0, 0.0, missed)

    def _of_indication(self, size: Any) -> Tails:
        """The same for any indication, whether it is true or a false call."""
        tails = self._of_flaw(size)
        return tails if self.false_call is None else mixed(tails, clip(self.false_call, 0, 1), 1.0)

    def log_found(self, size: Any) -> Array:
        """ln of the chance of an indication, true or false.

        Args:
            size: An array of sizes. Zero is no flaw, which gives −∞ unless there are false calls.
        """
        return self._of_indication(size)[0]

    def log_missed(self, size: Any) -> Array:
        """ln of the chance of no indication.

        Args:
            size: An array of sizes. Zero is no flaw.
        """
        return self._of_indication(size)[1]


class RisingCurve(DetectionCurve):
    """A curve that rises from a `floor`, by default 0, to a `ceiling`, by default 1."""

    floor: Probability | None = eqx.field(default=None, kw_only=True)
    ceiling: Probability | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        floor, ceiling = map(typical, self._limits())
        if self.ceiling is not None:
            yield Rule("ceiling", ceiling > floor, "must be above the floor", ceiling)

    @abc.abstractmethod
    def rise(self, size: Array) -> Tails:
        """ln of the share of the way from floor to ceiling at each positive size, and ln of the rest."""

    def _limits(self) -> tuple[Any, Any]:
        return 0.0 if self.floor is None else self.floor, 1.0 if self.ceiling is None else self.ceiling

    def _bounded(self, size: Array) -> Tails:
        if self.floor is None and self.ceiling is None:
            return self.rise(size)
        return mixed(self.rise(size), *(clip(limit, 0, 1) for limit in self._limits()))

    def _tails(self, size: Array) -> Tails:
        return self._bounded(size) if keeps(self, RisingCurve, "probability") else super()._tails(size)

    def probability(self, size: Any) -> Array:
        size = jnp.asarray(size, float)
        return jnp.where(size <= 0, 0.0, jnp.exp(self._bounded(jnp.where(size <= 0, 1.0, size))[0]))


def logistic_tails(score: Array) -> Tails:
    return jax.nn.log_sigmoid(score), jax.nn.log_sigmoid(-score)


class Sigmoid(RisingCurve):
    """F((x − x50)/`spread`), which is 0.5 at the size `a50`. Give `spread`, or the size `a90` at which it is 0.9."""

    a50: Positive
    a90: Positive | None = None
    spread: Positive | None = eqx.field(default=None, kw_only=True)

    is_logarithmic: ClassVar[bool]
    is_normal: ClassVar[bool]

    def rules(self) -> Iterator[Rule]:
        yield Rule("", (self.a90 is None) != (self.spread is None), "needs a90 or spread, and not both")
        yield from super().rules()
        if self.a90 is not None:
            yield Rule("a90", typical(self.a90) > typical(self.a50), "must be above a50", typical(self.a90))

    def _abscissa(self, size: Any) -> Array:
        return jnp.log(maximum(size, _LEAST)) if self.is_logarithmic else jnp.asarray(size)

    def rise(self, size: Array) -> Tails:
        middle, spread = self._abscissa(self.a50), self.spread
        if spread is None:
            spread = (self._abscissa(self.a90) - middle) / (Z90 if self.is_normal else LOGIT90)
        # A sample with a90 under a50 is as good as a step.
        score = (self._abscissa(size) - middle) / maximum(
            spread, _STEEPEST if self.is_logarithmic else _STEEPEST * size
        )
        return (normal.log_cdf(score), normal.log_cdf(-score)) if self.is_normal else logistic_tails(score)


class LogLogisticPOD(Sigmoid):
    """The log-logistic detection curve: POD = 1 / (1 + exp(−ln(size/a50)/spread)).

    Args:
        a50: The size at which the curve is halfway up, in the model's unit of length.
        a90: The size at which it is 90 % of the way up. Give this or `spread`.
        spread: The scale of ln(size), which has no unit.
        floor: The POD of the smallest flaws, by default 0. The curve is scaled to rise from there.
        ceiling: The POD of the largest flaws, by default 1.
        false_call: The chance that an inspection gives an indication that no flaw has caused. By default, none.
        against: "size" (the default), or "length" if the curve is of the flaw's full length.

    Source:
        MIL-HDBK-1823A (2009). `fit_pod` fits it to a trial.

    Example:
        ```python
        import jaxrel as rel

        pod = rel.LogLogisticPOD(a50=1.0, a90=2.0)
        print(f"{pod.probability(2.0):.2f}")  # 0.90
        ```
    """

    is_logarithmic, is_normal = True, False


class LogNormalPOD(Sigmoid):
    """The lognormal detection curve: POD = Φ(ln(size/a50)/spread).

    Args:
        a50: The size at which the curve is halfway up, in the model's unit of length.
        a90: The size at which it is 90 % of the way up. Give this or `spread`.
        spread: The standard deviation of ln(size), which has no unit.
        floor: The POD of the smallest flaws, by default 0. The curve is scaled to rise from there.
        ceiling: The POD of the largest flaws, by default 1.
        false_call: The chance that an inspection gives an indication that no flaw has caused. By default, none.
        against: "size" (the default), or "length" if the curve is of the flaw's full length.

    Source:
        MIL-HDBK-1823A (2009). `fit_pod` fits it to a trial.
    """

    is_logarithmic, is_normal = True, True


class LogisticPOD(Sigmoid):
    """The logistic detection curve: POD = 1 / (1 + exp(−(size − a50)/spread)).

    Args:
        a50: The size at which the curve is halfway up, in the model's unit of length.
        a90: The size at which it is 90 % of the way up. Give this or `spread`.
        spread: The scale of the size, in the unit of length.
        floor: The POD of the smallest flaws, by default 0. The curve is scaled to rise from there.
        ceiling: The POD of the largest flaws, by default 1.
        false_call: The chance that an inspection gives an indication that no flaw has caused. By default, none.
        against: "size" (the default), or "length" if the curve is of the flaw's full length.

    Source:
        MIL-HDBK-1823A (2009). `fit_pod` fits it to a trial.
    """

    a50: Parameter
    is_logarithmic, is_normal = False, False


class NormalPOD(Sigmoid):
    """The normal detection curve: POD = Φ((size − a50)/spread).

    Args:
        a50: The size at which the curve is halfway up, in the model's unit of length.
        a90: The size at which it is 90 % of the way up. Give this or `spread`.
        spread: The standard deviation of the size, in the unit of length.
        floor: The POD of the smallest flaws, by default 0. The curve is scaled to rise from there.
        ceiling: The POD of the largest flaws, by default 1.
        false_call: The chance that an inspection gives an indication that no flaw has caused. By default, none.
        against: "size" (the default), or "length" if the curve is of the flaw's full length.

    Source:
        MIL-HDBK-1823A (2009). `fit_pod` fits it to a trial.
    """

    a50: Parameter
    is_logarithmic, is_normal = False, True


class ExponentialPOD(RisingCurve):
    """The exponential detection curve: POD = 1 − exp(−(size − threshold)/mean), and zero under the threshold.

    Args:
        mean: The mean size above the threshold that is just detectable, in the model's unit of length.
        threshold: The size under which nothing is found, by default 0.
        floor: The POD of the smallest flaws, by default 0. The curve is scaled to rise from there.
        ceiling: The POD of the largest flaws, by default 1.
        false_call: The chance that an inspection gives an indication that no flaw has caused. By default, none.
        against: "size" (the default), or "length" if the curve is of the flaw's full length.
    """

    mean: Positive
    threshold: NotNegative | None = eqx.field(default=None, kw_only=True)

    def rise(self, size: Array) -> Tails:
        excess = size if self.threshold is None else maximum(size - maximum(self.threshold, 0), 0)
        log_missed = -excess / maximum(self.mean, _LEAST)
        return normal.log_complement(log_missed), log_missed


class TabulatedPOD(RisingCurve):
    """A detection curve from a table. It is linear between rows, runs from zero to the first, and stays at the last.

    Args:
        sizes: From 2 to 200 rising sizes, in the model's unit of length.
        probabilities: The POD at each, from 0 to 1. It must not fall.
        floor: The POD of the smallest flaws, by default 0. The curve is scaled to rise from there.
        ceiling: The POD of the largest flaws, by default 1.
        false_call: The chance that an inspection gives an indication that no flaw has caused. By default, none.
        against: "size" (the default), or "length" if the curve is of the flaw's full length.
    """

    sizes: Column
    probabilities: Column

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield from rules_of_table(self, "sizes", "probabilities", "size", MOST_ROWS)
        shares = self.probabilities
        yield Rule("probabilities", shares <= 1, "must be from 0 to 1, not per cent, and {:g} is not", shares)
        falling = "must not fall as the size grows, and {:g} does"
        yield Rule("probabilities", shares[..., 1:] >= shares[..., :-1], falling, shares[..., 1:])

    def rise(self, size: Array) -> Tails:
        return tails_of(interpolate(size, jnp.append(0.0, self.sizes), jnp.append(0.0, self.probabilities)))
