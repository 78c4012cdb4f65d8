"""The size or the strength of one sample at one time, as the methods see it."""

from typing import ClassVar, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.crack_history import UNBORN, Auxiliary, history_of
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.model.margins import margins
from jaxrel.assessment.model.overload import Exposed
from jaxrel.core.derivatives import is_none
from jaxrel.core.extrema import clip
from jaxrel.core.model import Scalar
from jaxrel.growth.crack import Crack
from jaxrel.growth.noise import GrowthNoise
from jaxrel.loads.ranges import safe_log

Quantity = Literal["size", "strength"]
SIGNS = {"size": 1, "strength": -1}  # of the logarithm, in a level
CLOCK_SCORES = np.linspace(-8, 8, 513)


class _Clock(GrowthNoise):
    """Stands for a noise process: a table of its mean over the whole time, at `CLOCK_SCORES` and straight beyond."""

    table: Array

    coordinates: ClassVar[int] = 1

    def factors(self, scores: Array, span: Scalar, crack: Crack) -> Array:
        place = (scores - CLOCK_SCORES[0]) / (CLOCK_SCORES[1] - CLOCK_SCORES[0])
        i = clip(jnp.floor(place), 0, len(CLOCK_SCORES) - 2).astype(int)
        return self.table[i] + (place - i) * (self.table[i + 1] - self.table[i])


class State(NamedTuple):
    """A crack may be unborn, may stand still, and else grows. Each of these phases has its own smooth level."""

    levels: Array  # of each phase that the model has
    gates: list[Array]  # positive while the crack is in that phase or an earlier one. The last phase has none
    last: Scalar  # the level at the critical size
    life: Scalar  # positive while a growing crack is under the critical size
    margin: Scalar  # positive while the crack is

    @property
    def level(self) -> Scalar:
        level = self.levels[-1]
        for phase in reversed(range(len(self.gates))):
            level = jnp.where(self.gates[phase] > 0, self.levels[phase], level)
        return level


class Subject(eqx.Module):
    problem: ComponentLimitState
    time: Scalar
    clock: Array | None  # takes the place of the noise
    quantity: Quantity = eqx.field(static=True)

    @property
    def variables(self) -> int:
        return self.problem.transform.layout.size

    @property
    def noises(self) -> int:
        return self.problem.auxiliary_sizes[1] if self.clock is None else 1

    @property
    def size(self) -> int:
        """The number of coordinates. A model with none has one that does nothing."""
        return max(1, self.variables + self.noises)

    @property
    def sign(self) -> int:
        return SIGNS[self.quantity]

    def __call__(self, u: Array) -> State:
        return self.of_values(self.problem.transform.values(u[: self.variables]), u[self.variables :][: self.noises])

    def of_values(self, values: list[Array], noise: Array) -> State:
        sample, time = self.problem.template.fill(values), self.time
        if self.clock is not None:
            sample = eqx.tree_at(lambda sample: sample.noise, sample, _Clock(self.clock))
        auxiliary = Auxiliary(jnp.zeros(0), noise)
        history = history_of(sample, auxiliary, time)
        grown, last = history.track.sizes(jnp.stack([history.crack.clock(time), 2 * history.track.end + 1]))
        growth = margins(eqx.tree_at(lambda sample: sample.fracture, sample, None, is_leaf=is_none), auxiliary, time)
        first, sizes, gates = sample.geometry.initial_sizes(history.initial), [], []
        if sample.initiation is not None:
            sizes.append(first * (0.0 if self.quantity == "size" else UNBORN))
            gates.append(safe_log(history.birth) - safe_log(time))
        if history.crack.can_arrest():
            sizes.append(jnp.where(growth.arrest > 0, history.stopped().sizes(time[None])[0], first))
            gates.append(growth.arrest)
        levels = self._levels(sample, jnp.stack([*sizes, grown, last]))
        return State(levels[:-1], gates, levels[-1], growth.life, growth.total)

    def _levels(self, sample: Component, sizes: Array) -> Array:
        if self.quantity == "size":
            return safe_log(sizes[:, 0])
        return -safe_log(Exposed(sample, lambda _: sizes).strengths(jnp.full(len(sizes), self.time)))
