"""Which methods suit a model, and running one of them over the times."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.component import crack_of
from jaxrel.assessment.model.limit_state import Settings, admit, check_component, limit_state_of
from jaxrel.assessment.sizes import clocks, steps
from jaxrel.assessment.sizes.clocks import Noisy
from jaxrel.assessment.sizes.convolution import convolution
from jaxrel.assessment.sizes.curve import REACH, Curve
from jaxrel.assessment.sizes.failure import REPLICATES
from jaxrel.assessment.sizes.form import by_form
from jaxrel.assessment.sizes.kolmogorov import kolmogorov
from jaxrel.assessment.sizes.lines import by_lines
from jaxrel.assessment.sizes.results import figures_of
from jaxrel.assessment.sizes.second_moment import by_second_moments
from jaxrel.assessment.sizes.simulation import CHUNK, by_simulation
from jaxrel.assessment.sizes.subject import CLOCK_SCORES, Quantity, Subject
from jaxrel.core.checks import all_hold, as_count, as_times, enforce, not_negative
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import refuse_derivative
from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Scalar
from jaxrel.growth.diffusion import DiffusionNoise
from jaxrel.probability.points import key_data

_CLOCKS: dict[str, Callable[[Noisy], Any]] = {
    "lognormal": clocks.lognormal,
    "diffusion": clocks.diffusion,
    "markov-chain": steps.markov_chain,
    "jumps": steps.jumps,
    "convolution": convolution,
    "kolmogorov": kolmogorov,
}
_LINES, _MOST_LINES, _PATHS, _MOST_PATHS = 512, 2**14, 2**16, 2**24
_TOLERATED = 0.1  # the error in a scatter beyond which an approximation warns


class Traits(eqx.Module):
    is_noisy: bool = eqx.field(static=True)  # by a process
    is_diffusion: bool = eqx.field(static=True)
    unclocked: str = eqx.field(static=True)  # why the size does not follow from a known clock, if it does not
    has_phases: bool = eqx.field(static=True)

    @property
    def accurate(self) -> str:
        return "line-sampling" if self.is_noisy else "exact"

    def objection(self, method: str) -> str:
        """Why a method does not suit, if it does not."""
        if method == "exact" and self.is_noisy:
            return "is for random variables, and this noise is a process"
        if method in ("second-moment", "form") and self.has_phases:
            return "needs a smooth model, and here a crack may be unborn or stand still under the threshold"
        if method in _CLOCKS and method != "convolution" and not self.is_noisy:
            return "needs a noise that is a process, such as LogNormalNoise, and this model has none"
        if method in ("convolution", "kolmogorov") and self.is_noisy and not self.is_diffusion:
            return "needs a LogNormalNoise or a PolynomialNoise"
        return self.unclocked if self.is_noisy and method in (*_CLOCKS, "second-moment") else ""


@compiled
def _traits(component: Any, settings: Settings) -> Traits:
    problem = limit_state_of(component, settings)
    sample = problem.median()
    crack, unclocked = crack_of(sample), ""
    if sample.initiation is not None or crack.cycles.is_scheduled or crack.depends_on_time(sample.initial_size):
        unclocked = "needs a crack that is there from the start, and loads and a geometry that do not change with time"
    elif any(name.startswith("noise.") for name in dict(problem.transform.layout.aliases)):
        unclocked = "needs a noise whose parameters are numbers"
    elif sample.noise is not None and sample.noise.moments(jnp.ones(()), crack) is None:
        unclocked = "needs a noise that gives its moments"
    has_phases = sample.initiation is not None or crack.can_arrest()
    return Traits(problem.auxiliary_sizes[1] > 0, isinstance(sample.noise, DiffusionNoise), unclocked, has_phases)


@compiled
def _clocks(component: Any, times: Array, settings: Settings, method: str) -> tuple[Array, Array, Array]:
    """For each time: the table, whether it is resolved, and its scatter over the true one."""
    sample = limit_state_of(component, settings).median()

    def at(time: Scalar) -> tuple[Array, Array, Array]:
        noisy = Noisy(sample.noise, crack_of(sample), maximum(time, 1e-30))
        mean, std = noisy.moments()
        found = mean + std * CLOCK_SCORES if method == "second-moment" else _CLOCKS[method](noisy)
        table, is_resolved = found if isinstance(found, tuple) else (found, jnp.asarray(True))
        return table, is_resolved, jnp.where((time > 0) & (std > 1e-6 * mean), clocks.moments_of(table)[1] / std, 1)

    return jax.lax.map(at, times.ravel())


@compiled
def _solve(question: "Question", tables: tuple[Array | None, Array], engine: str, count: int) -> Any:
    problem, times = limit_state_of(question.component, question.settings), question.times

    def at(time: Scalar, clock: Array | None) -> tuple[Curve, Any]:
        subject = Subject(problem, time, clock, question.quantity)
        if engine == "second-moment":
            return by_second_moments(subject)
        if engine == "form":
            return by_form(subject), 0.0
        return (by_simulation if engine == "simulation" else by_lines)(subject, question.key, count), 0.0

    curves, neglected = jax.lax.map(lambda row: at(*row), (times.ravel(), tables[0]))
    is_defined = ~jnp.isnan(curves.mean + curves.std + curves.failed + curves.scores.sum(axis=1))
    is_valid = problem.valid & all_hold([not_negative("times", times)])
    ok = is_valid & is_defined & curves.sound & tables[1]
    return figures_of(curves, ok, times.shape) | {"times": times, "converged": ok.all()}, ok, is_defined, neglected


class Question(NamedTuple):
    component: Any
    times: Any
    key: Any
    settings: Settings
    quantity: Quantity

    @classmethod
    def of(cls, component: Any, times: Any, key: Any, quantity: Quantity) -> "Question":
        settings, times = admit(component), as_times(times)
        enforce([not_negative("times", times)])
        return cls(component, times, key_data(key), settings, quantity)

    def choose(self, method: Any, compare: Any, choices: tuple[str, ...]) -> tuple[str, list[str]]:
        """The method, and those to compare it with."""
        traits = _traits(self.component, self.settings)

        def checked(key: str, name: Any) -> str:
            name = one_of(key, name, choices)
            if objection := traits.objection(name):
                raise ModelError(f'"{name}" {objection}. Use "{traits.accurate}" or "simulation".', key)
            return name

        method = checked("method", traits.accurate if method is None else method)
        if isinstance(compare, str) and compare == "all":
            twins = () if traits.is_noisy else ("convolution", "line-sampling")  # of "exact"
            compare = [name for name in choices if not traits.objection(name) and name not in twins]
        if isinstance(compare, str) or not isinstance(compare, Sequence):
            raise ModelError('must be a list of methods, or "all" for those that suit the model.', "compare")
        return method, [name for name in dict.fromkeys(checked("compare", name) for name in compare) if name != method]

    def answer(self, method: str, samples: Any, throw: bool, *, warns: bool) -> dict[str, Any]:
        """The fields of a result."""
        traits, question = _traits(self.component, self.settings), self
        engine = method if method in ("simulation", "second-moment", "form") else "lines"
        count, reach = _effort(engine, samples)
        if engine == "simulation":
            question = refuse_derivative(self, f'A count of cracks has no derivative. Use "{traits.accurate}".')
        clock: Any = None, np.ones(np.size(self.times), bool), np.ones(1)
        if traits.is_noisy and method in (*_CLOCKS, "second-moment"):
            clock = _clocks(self.component, self.times, self.settings, method)
        table, is_resolved, scatter = clock
        figures, ok, is_defined, neglected = _solve(question, (table, is_resolved), engine, count)
        known: list[Any] = [concrete(value) for value in (self.times, ok, is_defined, is_resolved, scatter, neglected)]
        if all(value is not None for value in known):
            times, ok, is_defined, is_resolved, scatter, neglected = (np.ravel(value) for value in known)
            if throw and not ok.all():
                check_component(self.component)
                at = int(np.argmin(ok))
                raise AnalysisError(_trouble(method, engine, traits, times[at], is_defined[at], is_resolved[at]))
            if warns and ok.all():
                _warn_of_scatter(method, traits, times, scatter, neglected)
        return figures | {"method": method, "reach": reach}


def _effort(engine: str, samples: Any) -> tuple[int, float]:
    """The lines in a replicate, or the chunks of paths; and the smallest tail that they resolve."""
    if engine not in ("lines", "simulation"):
        if samples is not None:
            raise ModelError(f'has no meaning for "{engine}". Leave it out.', "samples")
        return 0, REACH
    default, most = (_LINES, _MOST_LINES) if engine == "lines" else (_PATHS, _MOST_PATHS)
    count = default if samples is None else as_count(samples, "samples")
    if count > most:
        raise ModelError(f"may be at most {most:,} {'lines' if engine == 'lines' else 'cracks'}.", "samples")
    if engine == "lines":
        return 1 << (-(-count // REPLICATES) - 1).bit_length(), REACH
    chunks = -(-count // CHUNK)
    return chunks, 1 / (chunks * CHUNK)


def _trouble(method: str, engine: str, traits: Traits, time: float, is_defined: bool, is_resolved: bool) -> str:
    start, advice = f'"{method}" fails at time {time:g}', f'Use "{traits.accurate}".'
    if not is_resolved:
        return f"{start}: the noise has too long a tail for its series. {advice}"
    if engine == "second-moment":
        return f"{start}: the mean crack has reached the critical size, or an input has no finite variance. {advice}"
    if not is_defined:
        return (
            f"{start}: the model gives NaN. Each of its parts must give a number for every value that the "
            "distributions can take, and every size up to the critical one."
        )
    if engine == "form":
        return f"{start}: the search for a design point did not settle. {advice}"
    return f'{start}: some input makes the crack worse in one range and better in another. Use "simulation".'


def _warn_of_scatter(
    method: str, traits: Traits, times: np.ndarray, scatter: np.ndarray, neglected: np.ndarray
) -> None:
    at, advice = int(np.argmax(np.abs(scatter - 1))), f'Use "{traits.accurate}".'
    if abs(scatter[at] - 1) > _TOLERATED:
        warn(
            f'"{method}" gives the noise {scatter[at]:.3g} times its true scatter at time {times[at]:g}, since it '
            f"needs a correlation time that is far shorter than that. {advice}"
        )
    at = int(np.argmax(neglected))
    if neglected[at] > _TOLERATED:
        warn(f'"{method}" leaves out {neglected[at]:.0%} or more of the variance at time {times[at]:g}. {advice}')
