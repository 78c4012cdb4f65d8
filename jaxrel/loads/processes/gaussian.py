"""Stationary Gaussian processes, and what they share with processes that are a rising function of one.

Crossing rates and peaks follow from the variances of the derivatives of the normal score, by Rice's formulas. Histories
come from `synthesis`.
"""

import abc
import contextlib
import math
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.core.checks import Rule, as_floats, enforce
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Parameter, Positive, Scalar, require_numbers
from jaxrel.loads.processes.correlation import Correlation
from jaxrel.loads.processes.extremes import CrossingMaximum, Peaks
from jaxrel.loads.processes.synthesis import Recipe, draw, fitted_shares, from_correlation, from_spectrum
from jaxrel.loads.ranges import TINY
from jaxrel.loads.spectra.frequency import TURN
from jaxrel.loads.spectra.shapes import MarkovSpectrum
from jaxrel.loads.spectra.spectrum import Spectrum
from jaxrel.probability import normal
from jaxrel.probability.gaussian import Normal
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.process import Motion, Process


class Stationary(Process):
    """A rising function of a stationary Gaussian process of zero mean and unit variance, which is its normal score."""

    @abc.abstractmethod
    def _marginal(self) -> Marginal:
        """The distribution of the value at any one time."""

    @abc.abstractmethod
    def _source(self) -> Spectrum | Correlation:
        """The spectrum or the correlation function that the process was given."""

    def autocorrelation(self, lag: ArrayLike) -> Array:
        """The correlation coefficient of two values of the process.

        Args:
            lag: The times between them.
        """
        require_numbers(self)
        return self._given_correlation(as_floats(lag, "lag"))

    def _given_correlation(self, lag: Array) -> Array:
        source = self._source()
        return source.correlation(lag) if isinstance(source, Spectrum) else source(lag)

    def curvatures(self) -> tuple[Scalar, Scalar]:
        """The variances of the first two derivatives of the normal score. One that does not exist is infinite."""
        source = self._source()
        if isinstance(source, Correlation):
            return source.curvatures()
        zeroth, second, fourth = source.moments(0, 2, 4)
        return second / zeroth, fourth / zeroth if source.decay() > 5 else jnp.asarray(math.inf)

    def _shaping(self) -> Any:
        """All that the correlation of the scores depends on."""
        return self._source()

    def _recipe(self, step: Array, size: int) -> Recipe:
        """How to draw the scores by an FFT of this `size`, at times that are `step` apart."""
        source = self._source()
        if isinstance(source, Correlation | MarkovSpectrum):
            return from_correlation(self._given_correlation(step * np.arange(size // 2 + 1)))
        return from_spectrum(source, step, size)

    def _histories(self, times: Array, state: Array, count: int) -> Array:
        # Numbers that are known stay so under jit, where the FFT could not otherwise be fitted to them.
        is_known = not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((self._shaping(), times)))
        with jax.core.eval_context() if is_known else contextlib.nullcontext():
            shares = fitted_shares(self._recipe, self._given_correlation, times)
        scores = draw(shares, state, len(times), count)
        return self._marginal().from_normal(scores)

    def _moments(self, times: Array) -> tuple[Any, Any]:
        return self._marginal().mean, self._marginal().variance

    def _value(self, states: Iterator[tuple[Array, Array]], time: Array) -> Array:
        return self._marginal().from_normal(next(states)[0])

    def score_of(self, values: Array, times: Array) -> Array:
        return self._marginal().to_normal(self.unchanged(values, times))

    def motion(self) -> Motion:
        source, speed = self._source(), jnp.sqrt(self.curvatures()[0])
        if isinstance(source, Correlation):
            return Motion(speed, source.mean_frequency())
        zeroth, first, second = source.moments(0, 1, 2)
        return Motion(speed, speed * first / jnp.sqrt(zeroth * second))

    def score_correlation(self, time: Array, lag: Array) -> Array:
        return self._given_correlation(lag)

    def _median_rate(self, what: str) -> Scalar:
        """Up-crossings of the median in a unit of time. `what` names the figure to refuse if that is infinite."""
        self.require_stationary(what)
        second = self.curvatures()[0]
        problem = f"has no derivative, so it has no {what} by Rice's formula. Use simulate, or cut its spectrum off"
        enforce([Rule("", second < math.inf, problem)], type(self).__name__)
        return jnp.sqrt(second) / TURN

    def crossing_rate(self, level: ArrayLike) -> Array:
        """Up-crossings of a level in a unit of time, by Rice's formula.

        Args:
            level: In the unit of the process.
        """
        rate = self._median_rate("crossing rate")
        score = clip(self._marginal().to_normal(as_floats(level, "level")), -normal.FARTHEST, normal.FARTHEST)
        return rate * jnp.exp(-(score**2) / 2)

    def peaks(self) -> Marginal:
        """The distribution of the local maxima, by Rice's formula."""
        self._median_rate("distribution of peaks")
        second, fourth = self.curvatures()
        return Peaks(base=self._marginal(), regularity=clip(second / jnp.sqrt(fourth), 0, 1))

    def _maximum(self, duration: Array) -> Marginal:
        return CrossingMaximum(base=self._marginal(), crossings=duration * self._median_rate("maximum"))


class Described(Stationary):
    """A stationary process that is given its `spectrum` or its `correlation`."""

    spectrum: Spectrum | None = eqx.field(default=None, kw_only=True)
    correlation: Correlation | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule(
            "", (self.spectrum is None) != (self.correlation is None), "needs a spectrum or a correlation, not both"
        )
        yield Rule("spectrum", isinstance(self.spectrum, Spectrum | None), "must be a spectrum, such as Band(...)")
        requirement = "must be such as SquaredExponential(length=1), or of your own subclass of Correlation"
        yield Rule("correlation", isinstance(self.correlation, Correlation | None), requirement)
        yield from super().rules()

    def _source(self) -> Spectrum | Correlation:
        source = self.correlation if self.spectrum is None else self.spectrum
        assert source is not None
        return source


def _normal(mean: Any, std: Any) -> Marginal:
    return Normal.tree_unflatten(("mean", "std"), (mean, maximum(std, TINY)))  # a tail may have made it negative


class GaussianProcess(Described):
    """A stationary Gaussian process. Give a `spectrum` or a `correlation`.

    Args:
        mean: The mean, in the unit of the process. By default 0.
        std: The standard deviation. By default it is that of the spectrum; where it is given, the spectrum gives only
            the shape.
        spectrum: The power spectrum.
        correlation: The correlation function, in place of `spectrum`.
        trend: A JAX function of time that is added to the mean. By default there is none.
        envelope: A JAX function of time that multiplies the departures from the mean. By default there is none.

    Source:
        Crossing rates and peaks are by Rice (1944).
    """

    mean: Parameter = eqx.field(default=0.0, kw_only=True)
    std: Positive | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        known = self.std is not None or (self.spectrum is not None and self.spectrum.has_level())
        yield Rule("std", known, "is needed, unless a spectrum with a level sets it")

    def _marginal(self) -> Marginal:
        return _normal(self.mean, self.std if self.std is not None else jnp.sqrt(self.spectrum.variance))  # type: ignore[union-attr]


class OrnsteinUhlenbeck(Stationary):
    """The stationary Gaussian Markov process, whose correlation is exp(−rate |τ|).

    It has no derivative, and so no crossing rate by Rice's formula.

    Args:
        mean: The mean, in the unit of the process. By default 0.
        std: The standard deviation.
        rate: The rate at which the correlation decays, for each unit of time.
        trend: A JAX function of time that is added to the mean. By default there is none.
        envelope: A JAX function of time that multiplies the departures from the mean. By default there is none.
    """

    mean: Parameter = eqx.field(default=0.0, kw_only=True)
    std: Positive = eqx.field(kw_only=True)
    rate: Positive = eqx.field(kw_only=True)

    def _marginal(self) -> Marginal:
        return _normal(self.mean, self.std)

    def _source(self) -> Spectrum:
        return MarkovSpectrum(omega=self.rate)
