"""Stress ranges from the spectrum of a stationary Gaussian stress, by the formulas in `mixtures`."""

import typing
from collections.abc import Iterator

import equinox as eqx
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.errors import unknown
from jaxrel.core.model import Fixed, Parameter, Positive, Scalar, keeps
from jaxrel.loads.mixtures import Method, Mixture, mixture_of, orders_for
from jaxrel.loads.ranges import Cycles, RangeModel, about, safe_log
from jaxrel.loads.spectra.spectrum import Spectrum, needs_level
from jaxrel.loads.weibull import mixture_cycles


class FromSpectrum(RangeModel):
    """The fields and the rules that the range models of a spectrum share."""

    method: Method = eqx.field(default="dirlik", kw_only=True, static=True)
    m: Fixed | None = eqx.field(default=None, kw_only=True)
    mean: Parameter | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule(
            "method", self.method in typing.get_args(Method), unknown("method", self.method, typing.get_args(Method))
        )
        if self.method == "wirsching-light":
            yield Rule("m", self.m is not None, "is needed by this method: the slope of the growth law or S-N curve")
        else:
            yield Rule("m", self.m is None, 'is only for method="wirsching-light". Remove it')
        yield from super().rules()

    def _finite_moments(self, key: str, decay: float) -> Rule:
        """The rule that a spectrum whose tail falls as ω^−decay has the moments that the method needs."""
        what = "peaks" if decay > 3 else "crossings"
        other = ', or use method="narrow-band"' if decay > 3 else ""
        requirement = f"falls so slowly that it has countless {what}. Cut it off with a tabulated transfer{other}"
        return Rule(key, decay > max(orders_for(self.method)) + 1, requirement)


class SpectralRanges(FromSpectrum):
    """The rainflow ranges of a stationary Gaussian stress, from its spectrum.

    Args:
        spectrum: The spectrum of the stress, with a `std` or a `level`.
        exposure: The time under this load in one unit of the model's time, in the spectrum's unit: 31,557,600 for hertz
            and years, and 1 if the units are alike.
        method: `"dirlik"` (the default), `"tovo-benasciutti"`, `"wirsching-light"` or `"narrow-band"`.
        m: The slope of the growth law or the S-N curve. `"wirsching-light"` needs it, and no other method takes it.
        mean: The mean stress of the cycles, in the model's unit of stress. By default each cycle rises from zero (R =
            0).
        bias: A factor on every stress, for the uncertainty of the load model. It may be a distribution. By default 1.
        start: When the load begins to act, in the model's unit of time. By default at zero.
        end: When it stops. By default never.

    Raises:
        ModelError: If the spectrum falls so slowly that a moment which the method needs is infinite.

    Source:
        Dirlik (1985), Benasciutti and Tovo (2005), and Wirsching and Light (1980).
    """

    spectrum: Spectrum
    exposure: Positive = eqx.field(kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield from needs_level("spectrum", self.spectrum)
        yield self._finite_moments("spectrum", self.spectrum.decay())

    def _mixture(self) -> Mixture:
        return mixture_of(self.method, self.spectrum.moments(*orders_for(self.method)), self.m)

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        ranges, rates = mixture_cycles(*self._mixture(), edges)
        return about(self.mean, ranges, self.exposure * rates)

    def log_moment(self, m: Scalar, time: Scalar) -> Scalar:
        if not keeps(self, SpectralRanges, "cycles"):
            return super().log_moment(m, time)
        return safe_log(self.exposure) + self._mixture().log_moment(m)
