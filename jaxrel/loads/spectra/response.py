"""Response spectra, to and from the power spectrum of a stationary Gaussian ground acceleration.

A response spectrum is the largest absolute displacement of an oscillator during the shaking, times its ω², at a stated
probability of not being exceeded. The response is taken as stationary, which overstates it where the duration holds
few of the oscillator's decay times.
"""

import math
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.core.checks import Rule, all_hold, as_floats, as_scalar, enforce, fraction, positive
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import nan_unless
from jaxrel.core.errors import one_of, warn
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Scalar, require_numbers
from jaxrel.core.tracing import run
from jaxrel.loads.spectra.frequency import TURN
from jaxrel.loads.spectra.spectrum import Spectrum, needs_level
from jaxrel.loads.spectra.tabulated import TabulatedSpectrum
from jaxrel.loads.spectra.transfer import Oscillator
from jaxrel.probability import normal

_ROWS = 100  # frequencies of a fitted spectrum
_ROUNDS = 30  # of scaling it towards the target
_MISFIT = 0.05  # of the response, beyond which a fit warns
_FEWEST_CROSSINGS = 1.01  # which keeps their logarithm positive for a very short duration


def _peak(spectrum: Spectrum, omega: Scalar, shaking: Array, crossings: str) -> Scalar:
    """The pseudo-acceleration of one oscillator: its standard deviation times the peak factor."""
    damping, duration, probability = shaking
    zeroth, first, second = spectrum.through(Oscillator(omega=omega, damping=damping)).moments(0, 1, 2)
    zero_crossings = jnp.sqrt(second / zeroth) / math.pi * duration  # in both directions
    count = maximum(zero_crossings / -jnp.log(probability), _FEWEST_CROSSINGS)
    if crossings == "vanmarcke":
        squared_bandwidth = maximum(1 - first**2 / (zeroth * second), 1e-16)
        count *= 1 - jnp.exp(-(squared_bandwidth**0.6) * jnp.sqrt(math.pi * jnp.log(count)))  # with Vanmarcke's q^1.2
    at_once = normal.score((1 + probability) / 2)  # the peak factor is at least that of a single instant
    return jnp.sqrt(zeroth * maximum(2 * jnp.log(count), at_once**2))


def _peaks(spectrum: Spectrum, periods: Array, shaking: Array, crossings: str) -> Array:
    omegas = TURN / jnp.ravel(periods)
    return jax.lax.map(lambda omega: _peak(spectrum, omega, shaking, crossings), omegas, batch_size=50)


def _shaking(periods: Any, damping: Any, duration: Any, probability: Any) -> tuple[Array, Array]:
    """The damping, the duration and the probability as one array, and whether all the inputs are valid."""
    damping, duration = as_scalar(damping, "damping"), as_scalar(duration, "duration")
    probability = as_scalar(probability, "probability")
    rules = [positive("periods", periods), fraction("damping", damping), positive("duration", duration)]
    rules.append(fraction("probability", probability))
    enforce(rules)
    return jnp.stack([damping, duration, probability]), all_hold(rules)


def response_spectrum(
    spectrum: Spectrum,
    periods: Any,
    *,
    duration: ArrayLike,
    damping: ArrayLike = 0.05,
    probability: ArrayLike = 0.84,
    crossings: Literal["vanmarcke", "rice"] = "vanmarcke",
) -> Array:
    """The response spectrum of a stationary Gaussian ground acceleration.

    The response is taken as stationary, which overstates it for an oscillator that has too little time to build up.

    Args:
        spectrum: The power spectrum of the ground acceleration, with a `std` or a `level`.
        periods: The natural periods of the oscillators, in the spectrum's unit of time.
        duration: The time of strong shaking, in the unit of the periods.
        damping: The oscillators' share of critical damping. By default 0.05.
        probability: That the response is not exceeded in `duration`. By default 0.84.
        crossings: `"vanmarcke"`, the default, allows for peaks that come in clumps. `"rice"` takes them as independent,
            which gives a higher response.

    Returns:
        The pseudo-acceleration at each period, in the unit of the ground acceleration.

    Source:
        Vanmarcke's peak factor for the largest absolute response, or Rice's crossing rate.
    """
    enforce(needs_level("spectrum", spectrum))
    require_numbers(spectrum)
    periods, crossings = as_floats(periods, "periods"), one_of("crossings", crossings, ("vanmarcke", "rice"))
    shaking, valid = _shaking(periods, damping, duration, probability)
    return nan_unless(valid, run(lambda: _peaks(spectrum, periods, shaking, crossings)).reshape(periods.shape))


@compiled
def _fit(periods: Array, accelerations: Array, shaking: Array, crossings: str) -> tuple[Array, Array, Array]:
    """The fitted spectrum's frequencies and levels, and its response over the target at each."""
    order = jnp.argsort(periods)
    logs = jnp.log(periods[order])
    grid = jnp.exp(jnp.linspace(logs[-1], logs[0], _ROWS))
    target, omega = jnp.exp(jnp.interp(jnp.log(grid), logs, jnp.log(accelerations[order]))), TURN / grid

    def ratios(levels: Array) -> Array:
        return target / _peaks(TabulatedSpectrum(omega=omega, levels=levels, sides="one"), grid, shaking, crossings)

    start = 4 * shaking[0] / (math.pi * omega) * (target / 3) ** 2  # white noise, with a peak of 3 deviations
    levels = jax.lax.fori_loop(0, _ROUNDS, lambda _, levels: levels * ratios(levels) ** 2, start)
    return omega, levels, 1 / ratios(levels)


def compatible_spectrum(
    periods: Any,
    accelerations: Any,
    *,
    duration: ArrayLike,
    damping: ArrayLike = 0.05,
    probability: ArrayLike = 0.84,
    crossings: Literal["vanmarcke", "rice"] = "vanmarcke",
) -> TabulatedSpectrum:
    """A power spectrum of ground acceleration that has a given response spectrum.

    The density at each frequency is scaled by the squared shortfall of the response there, again and again. Not every
    response spectrum has such a process, so it warns where it misses by more than 5 %.

    Args:
        periods: Two or more natural periods.
        accelerations: The pseudo-acceleration that is wanted at each. It is log-linear between them.
        duration: The time of strong shaking, in the unit of the periods.
        damping: The oscillators' share of critical damping. By default 0.05.
        probability: That the response is not exceeded in `duration`. By default 0.84.
        crossings: `"vanmarcke"`, the default, allows for peaks that come in clumps. `"rice"` takes them as independent,
            which gives a higher response.

    Returns:
        A one-sided spectrum over the range of the periods, whose `response_spectrum` is `accelerations`.
    """
    periods, accelerations = as_floats(periods, "periods"), as_floats(accelerations, "accelerations")
    enforce([Rule("periods", periods.ndim == 1 and len(periods) > 1, "must be a list of two or more")])
    rules = [Rule("accelerations", accelerations.shape == periods.shape, "must have one entry for each period")]
    rules += [positive("accelerations", accelerations), Rule("periods", periods.max() > periods.min(), "must differ")]
    enforce(rules)
    shaking, valid = _shaking(periods, damping, duration, probability)
    omega, levels, ratios = _fit(periods, accelerations, shaking, one_of("crossings", crossings, ("vanmarcke", "rice")))
    known = concrete(ratios)
    if known is not None and np.max(np.abs(known - 1)) > _MISFIT:
        worst = np.argmax(np.abs(known - 1))
        warn(
            f"The fitted spectrum gives {known[worst]:.2f} times the acceleration that is wanted at a period of "
            f"{TURN / np.asarray(concrete(omega))[worst]:.3g}. No stationary process may match the curve there."
        )
    return TabulatedSpectrum(omega=omega, levels=nan_unless(valid & all_hold(rules), levels), sides="one")
