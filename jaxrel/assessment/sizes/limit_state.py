"""The size or the strength of a component at one time, as a limit state."""

import dataclasses
from typing import Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.model.crack_history import UNBORN, history_of
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.model.margins import Margins, growth_margins
from jaxrel.assessment.model.overload import Exposed
from jaxrel.core.arrays import Array, choose, is_on_host, xp
from jaxrel.core.compiling import compiled
from jaxrel.core.extrema import clip
from jaxrel.core.model import Scalar
from jaxrel.growth.crack import Crack
from jaxrel.growth.noise import GrowthNoise
from jaxrel.loads.ranges import safe_log
from jaxrel.probability.normal import FARTHEST
from jaxrel.reliability.drive import last_step

Quantity = Literal["size", "strength"]
CLOCK_SCORES = np.linspace(-8, 8, 513)  # at which the quantiles of a clock are tabulated
_NOISY_CHUNK = 512  # the blocks of a noise are worked out for each chunk, at the cost of several hundred cracks
_ROWS_TOGETHER = 8  # rows of points that are differentiated at once, which bounds the memory


class _Clock(GrowthNoise):
    """Stands for a noise process: a table of its mean over the whole time, at `CLOCK_SCORES` and straight beyond."""

    table: Array

    coordinates: ClassVar[int] = 1

    def factors(self, scores: Array, span: Scalar, crack: Crack) -> Array:
        place = (scores - CLOCK_SCORES[0]) / (CLOCK_SCORES[1] - CLOCK_SCORES[0])
        i = clip(jnp.floor(place), 0, len(CLOCK_SCORES) - 2).astype(int)
        return self.table[i] + (place - i) * (self.table[i + 1] - self.table[i])


class State(NamedTuple):
    """A crack at one point. It may be unborn, stand still under the threshold, or grow: these are its *phases*.

    Each phase has a level of its own, which is smooth in the variables.
    """

    levels: Array  # of each phase that the model has, along the last axis
    phase_margins: list[Array]  # positive while the crack is in that phase or an earlier one. The last phase has none
    last: Array  # the level at the critical size
    size: Array  # of a growing crack
    growth: Margins  # against reaching the critical size

    def __getattr__(self, name: str) -> Any:
        """Pass on the fields of `growth`, so that the estimator of Pf can read a state as it reads any margins."""
        return getattr(self.growth, name)

    @property
    def level(self) -> Array:
        """The level of the phase that the crack is in."""
        level = self.levels[..., -1]
        for phase, margin in reversed(list(enumerate(self.phase_margins))):
            level = xp.where(margin > 0, self.levels[..., phase], level)
        return level


class SizeLimitState(ComponentLimitState):
    """A component that fails only at the critical size, and also tells its size or its strength.

    The time is a number of the model, and the one that comes with each point is ignored. Else the blocks of a noise
    process would be worked out again for each point, which costs far more than growing the crack.
    """

    quantity: Quantity = eqx.field(static=True)
    time: Scalar
    clock: Array | None  # quantiles of W/t, which take the place of the noise
    by_value: Any = np.False_  # whether the coordinates of the variables are their values, and not normal scores

    @classmethod
    def of(cls, model: ComponentLimitState, quantity: Quantity, time: Scalar, clock: Array | None) -> "SizeLimitState":
        noises = model.auxiliary_sizes[1] if clock is None else 1
        model = dataclasses.replace(model, overloads=False, auxiliary_sizes=(0, noises))
        fields: dict[str, Any] = vars(model) | {"rough": model.rough[: model.size]}
        return cls(**fields, quantity=quantity, time=time, clock=clock)

    @property
    def chunk(self) -> int:
        return _NOISY_CHUNK if self.auxiliary_sizes[1] > 1 and not self.is_costly else super().chunk

    @property
    def sign(self) -> float:
        """The sign of the logarithm in a level."""
        return 1.0 if self.quantity == "size" else -1.0

    def at(self, point: Array, *_: Any) -> Any:
        return _state(self, point)

    def evaluate(self, points: Array, *_: Any) -> State:
        return super().evaluate(points)


@compiled  # under `jit` it is traced once, for all the loops that hold it
def _state(model: SizeLimitState, point: Array) -> State:
    transform, time, point = model.transform, model.time, jnp.where(jnp.isnan(point), 0.0, point)
    u = model.coordinates(point[0], point[1:])[: transform.layout.size]
    of_scores = transform.values(clip(jnp.where(model.by_value, 0.0, u), -FARTHEST, FARTHEST))
    sample = model.for_growth(model.template.fill(choose(model.by_value, transform.layout.split(u), of_scores)))
    if model.clock is not None:
        sample = eqx.tree_at(lambda sample: sample.noise, sample, _Clock(model.clock))
    history = history_of(sample, model.auxiliary(point), time)
    grown, last = history.track.sizes(jnp.stack([history.crack.clock(time), 2 * history.track.end + 1]))
    growth = growth_margins(sample, history, jnp.zeros(()), time)
    first, phases, margins = sample.geometry.initial_sizes(history.initial), [], []
    if sample.initiation is not None:
        phases.append(first * (0.0 if model.quantity == "size" else UNBORN))
        margins.append(safe_log(history.birth) - safe_log(time))
    if history.crack.can_arrest():
        phases.append(jnp.where(growth.arrest > 0, history.stopped().sizes(time[None])[0], first))
        margins.append(growth.arrest)
    sizes = jnp.stack([*phases, grown, last])
    if model.quantity == "size":
        levels = safe_log(sizes[:, 0])
    else:
        levels = -safe_log(Exposed(sample, lambda _: sizes).strengths(jnp.full(len(sizes), time)))
    return State(levels[:-1], margins, levels[-1], grown[0], growth)


@last_step
def states_at(model: SizeLimitState, rows: Array) -> State:
    """`evaluate`, with derivatives, for rows of points."""
    if is_on_host():
        return model.evaluate(rows)
    return jax.lax.map(jax.checkpoint(jax.vmap(model.at)), rows, batch_size=min(len(rows), _ROWS_TOGETHER))
