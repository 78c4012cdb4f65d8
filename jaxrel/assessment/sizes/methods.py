"""What `crack_size` and `strength` share: choosing a method that suits the model, and running it at each time."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.model.component import crack_of
from jaxrel.assessment.model.from_numpyro import as_component
from jaxrel.assessment.model.limit_state import ComponentLimitState, Settings, admit, check_component, limit_state_of
from jaxrel.assessment.sizes import clocks, steps
from jaxrel.assessment.sizes.clocks import Noisy, moments_of
from jaxrel.assessment.sizes.convolution import convolution
from jaxrel.assessment.sizes.curve import REACH, Curve
from jaxrel.assessment.sizes.fits import critical_sizes
from jaxrel.assessment.sizes.form import by_form
from jaxrel.assessment.sizes.kolmogorov import kolmogorov
from jaxrel.assessment.sizes.limit_state import CLOCK_SCORES, Quantity, SizeLimitState
from jaxrel.assessment.sizes.lines import LINES, REPLICATES, by_lines
from jaxrel.assessment.sizes.load import largest_stresses
from jaxrel.assessment.sizes.results import SizeDistribution, StrengthDistribution, figures_of, fitted
from jaxrel.assessment.sizes.second_moment import by_second_moments
from jaxrel.assessment.sizes.simulation import CHUNK, by_simulation
from jaxrel.core.arrays import Array, xp
from jaxrel.core.checks import as_count, as_times, enforce, not_negative
from jaxrel.core.compiling import compiled
from jaxrel.core.derivatives import refuse_derivative
from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Scalar
from jaxrel.growth.diffusion import DiffusionNoise
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.derived import refuse_derived
from jaxrel.probability.points import key_data
from jaxrel.reliability.drive import as_jax, as_numpy, drive, for_rows, is_plain, last_step

_CLOCKS: dict[str, Callable[[Noisy], Any]] = {
    "kolmogorov": kolmogorov,
    "lognormal": clocks.lognormal,
    "diffusion": clocks.diffusion,
    "convolution": convolution,
    "markov-chain": steps.markov_chain,
    "jumps": steps.jumps,
}
METHODS = {
    "size": ("exact", "line-sampling", "simulation", *_CLOCKS, "second-moment", "lognormal-fit", "weibull-fit"),
    "strength": ("exact", "line-sampling", "simulation", "form", "second-moment"),
}
# the most lines; and the default and the most cracks of "simulation"
_MOST_LINES, _PATHS, _MOST_PATHS = 2**14, 2**16, 2**24
_TOLERATED = 0.1  # the error in a scatter beyond which an approximation warns


class Traits(eqx.Module):
    """What decides which methods suit a model."""

    is_noisy: bool = eqx.field(static=True)  # whether its noise is a process
    is_diffusion: bool = eqx.field(static=True)
    unclocked: str = eqx.field(static=True)  # why the size does not follow from a known clock, if it does not
    has_phases: bool = eqx.field(static=True)  # whether a crack may be unborn, or stand still under the threshold
    has_samples: bool = eqx.field(static=True)  # whether it takes numbers from the rows of a `Samples`

    @property
    def accurate(self) -> str:
        return "simulation" if self.has_samples else "line-sampling" if self.is_noisy else "exact"

    def objection(self, method: str) -> str:
        """Why a method does not suit, if it does not."""
        if self.has_samples and method != "simulation" and not method.endswith("-fit"):
            return "needs a smooth model, and this one jumps from one row of its Samples to the next"
        if method == "exact" and self.is_noisy:
            return "is for random variables, and this noise is a process"
        if method in ("second-moment", "form") and self.has_phases:
            return "needs a smooth model, and here a crack may be unborn or stand still under the threshold"
        if method in _CLOCKS and method != "convolution" and not self.is_noisy:
            return "needs a noise that is a process, such as LogNormalNoise, and this model has none"
        if method in ("convolution", "kolmogorov") and self.is_noisy and not self.is_diffusion:
            return "needs a LogNormalNoise or a PolynomialNoise"
        return self.unclocked if self.is_noisy and method in (*_CLOCKS, "second-moment") else ""

    def choose(self, method: Any, compare: Any, choices: tuple[str, ...]) -> tuple[str, list[str]]:
        """The method, and those to compare it with."""

        def checked(key: str, name: Any) -> str:
            if objection := self.objection(name := one_of(key, name, choices)):
                raise ModelError(f'"{name}" {objection}. Use "{self.accurate}" or "simulation".', key)
            return name

        method = checked("method", self.accurate if method is None else method)
        if isinstance(compare, str) and compare == "all":
            twins = () if self.is_noisy else ("convolution", "line-sampling")  # of "exact"
            compare = [name for name in choices if not self.objection(name) and name not in twins]
        if isinstance(compare, str) or not isinstance(compare, Sequence):
            raise ModelError('must be a list of methods, or "all" for those that suit the model.', "compare")
        return method, [name for name in dict.fromkeys(checked("compare", name) for name in compare) if name != method]


@compiled
def _described(component: Any, settings: Settings) -> tuple[ComponentLimitState, Array, Traits]:
    """A component's limit state, the quantiles of its critical size, and its traits."""
    model = limit_state_of(component, settings)
    sample = model.median()
    crack, unclocked = crack_of(sample), ""
    if sample.initiation is not None or crack.cycles.is_scheduled or crack.depends_on_time(sample.initial_size):
        unclocked = "needs a crack that is there from the start, and loads and a geometry that do not change with time"
    elif any(name.startswith("noise.") for name in dict(model.transform.layout.aliases)):
        unclocked = "needs a noise whose parameters are numbers"
    elif sample.noise is not None and sample.noise.moments(jnp.ones(()), crack) is None:
        unclocked = "needs a noise that gives its moments"
    has_phases = sample.initiation is not None or model.can_arrest
    traits = Traits(
        is_noisy=model.auxiliary_sizes[1] > 0,
        is_diffusion=isinstance(sample.noise, DiffusionNoise),
        unclocked=unclocked,
        has_phases=has_phases,
        has_samples=bool(model.is_row.any()),
    )
    return model, critical_sizes(model), traits


@compiled
def _clock(model: ComponentLimitState, time: Scalar, method: str) -> tuple[Array, dict[str, Any]]:
    """The quantiles of W/t by a method, and the fields of a `Curve` that tell how good they are."""
    sample = model.median()
    noisy = Noisy(sample.noise, crack_of(sample), maximum(time, 1e-30))
    mean, std = noisy.moments()
    found = mean + std * CLOCK_SCORES if method == "second-moment" else _CLOCKS[method](noisy)
    table, is_resolved = found if isinstance(found, tuple) else (found, np.True_)
    scatter = jnp.where((time > 0) & (std > 1e-6 * mean), moments_of(table)[1] / std, 1)
    return table, {"is_resolved": is_resolved, "scatter": scatter}


@last_step
def _figures(curves: Curve, times: Array, is_valid: Array) -> tuple[dict[str, Any], Curve, Array]:
    """The fields of a result; the curves, with all checks in `sound`; and whether the model is defined at each time."""
    is_defined = ~xp.isnan(curves.mean + curves.std + curves.failed + curves.scores.sum(axis=1))
    ok = is_valid & xp.all(not_negative("times", times).holds) & is_defined & curves.sound & curves.is_resolved
    figures = figures_of(curves, ok, times.shape) | {"times": times, "converged": ok.all()}
    return figures, curves._replace(sound=ok), is_defined


@drive
def _solve(
    model: ComponentLimitState, quantity: Quantity, times: Array, key: Array, critical: Array, method: str, count: int
) -> Any:
    has_clock = model.auxiliary_sizes[1] > 0 and method in (*_CLOCKS, "second-moment")

    def at(time: Scalar) -> Curve:
        clock, checks = _clock(model, time, method) if has_clock else (None, {})
        sizes = SizeLimitState.of(model, quantity, time, clock)
        if method == "second-moment":
            return by_second_moments(sizes, critical)._replace(**checks)
        if method == "form":
            return by_form(sizes)
        return (by_simulation if method == "simulation" else by_lines)(sizes, key, count)._replace(**checks)

    return _figures(for_rows(at, times.ravel(), given=(model, key)), times, model.valid)


def distribution(
    quantity: Quantity, component: Any, times: Any, method: Any, compare: Any, key: Any, samples: Any, throw: bool
) -> Any:
    """The result of `crack_size` or of `strength`."""
    component = as_component(component)
    refuse_derived(component, "the distribution of a size", within=("critical_size",))
    settings, times, key = admit(component, takes_derived=True), as_times(times), key_data(key)
    enforce([not_negative("times", times)])
    if quantity == "strength" and without_correlation(component).fracture is None:
        problem = "is needed for a strength. Add a criterion, such as StripYield(...), and a stress."
        raise ModelError(problem, "fracture")
    model, critical, traits = _described(component, settings)
    method, others = traits.choose(method, compare, METHODS[quantity])
    load = as_jax(largest_stresses(model, times, key)) if quantity == "strength" else None

    @functools.cache  # the fits share the accurate method's answer
    def solve(name: str, count: int) -> Any:
        arguments = model, quantity, times, key, critical
        if name == "simulation":
            arguments = refuse_derivative(arguments, f'A count of cracks has no derivative. Use "{traits.accurate}".')
        return _solve(*arguments, name, count)

    def result(name: str, is_main: bool) -> Any:
        family, is_fit, _ = name.partition("-fit")
        name = traits.accurate if is_fit else name
        count, reach = _effort(name, samples if is_main else None)
        figures, *checks = solve(name, count)
        if is_main and is_plain((times, checks)):
            _announce(name, traits, component, throw, *as_numpy((times, *checks)))
        fields = as_jax(figures) | {"method": name, "reach": reach}
        if load is not None:
            return StrengthDistribution(**fields, load=load)
        found = SizeDistribution(**fields, critical_sizes=critical)
        return found if not is_fit else found.fitted(family) if is_main else fitted(found, family, "moments")

    return dataclasses.replace(result(method, True), methods={name: result(name, False) for name in others} or None)


def _effort(method: str, samples: Any) -> tuple[int, float]:
    """The lines in a replicate, or the chunks of cracks; and the smallest tail that they resolve."""
    if method in ("second-moment", "form"):
        if samples is not None:
            raise ModelError(f'has no meaning for "{method}". Leave it out.', "samples")
        return 0, REACH
    default, most, what = (_PATHS, _MOST_PATHS, "cracks") if method == "simulation" else (LINES, _MOST_LINES, "lines")
    count = default if samples is None else as_count(samples, "samples")
    if count > most:
        raise ModelError(f"may be at most {most:,} {what}.", "samples")
    if method != "simulation":
        return 1 << (-(-count // REPLICATES) - 1).bit_length(), REACH
    chunks = -(-count // CHUNK)
    return chunks, 1 / (chunks * CHUNK)


def _announce(
    method: str, traits: Traits, component: Any, throw: bool, times: Any, curves: Curve, is_defined: Any
) -> None:
    """Raise where there is no answer, and warn of an approximation that is poor."""
    times, advice = np.ravel(times), f'Use "{traits.accurate}".'
    if curves.sound.all():
        if abs(curves.scatter[at := np.argmax(np.abs(curves.scatter - 1))] - 1) > _TOLERATED:
            warn(
                f'"{method}" gives the noise {curves.scatter[at]:.3g} times its true scatter at time {times[at]:g}, '
                f"since it needs a correlation time that is far shorter than that. {advice}"
            )
        if (share := curves.neglected[at := np.argmax(curves.neglected)]) > _TOLERATED:
            warn(f'"{method}" leaves out {share:.0%} or more of the variance at time {times[at]:g}. {advice}')
    elif throw:
        check_component(component)
        if not curves.is_resolved[at := np.argmin(curves.sound)]:
            trouble = f"the noise has too long a tail for its series. {advice}"
        elif method == "second-moment":
            trouble = f"the mean crack has reached the critical size, or an input has no finite variance. {advice}"
        elif not is_defined[at]:
            trouble = (
                "the model gives NaN. Each of its parts must give a number for every value that the distributions can "
                "take, and every size up to the critical one."
            )
        elif method == "form":
            trouble = f"the search for a design point did not settle. {advice}"
        else:
            trouble = 'some input makes the crack worse in one range and better in another. Use "simulation".'
        raise AnalysisError(f'"{method}" fails at time {times[at]:g}: {trouble}')
