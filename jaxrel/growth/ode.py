"""Life from an ODE, for a crack with several sizes or a rate that depends on time.

The first size is the independent variable, in logs, so the solution does not blow up. The steps are fixed shares of
the way, which keeps the life smooth in every parameter, in both modes of differentiation and to any order.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import clip, largest, minimum
from jaxrel.core.model import Scalar
from jaxrel.growth.crack import Crack, Path
from jaxrel.growth.track import Track

_SHARES = np.linspace(0, 1, 33) ** 1.5
_BLUR = 0.015  # of ln ΔK: fixed steps cannot follow a jump in the rate, and would lose its derivative
_STAGES = np.array([[0.0, 1 / 6], [0.5, 1 / 3], [0.5, 1 / 3], [1.0, 1 / 6]])  # Runge and Kutta's offsets and weights


def by_ode(crack: Crack, sizes: Array, length: Scalar, horizon: Scalar, tracked: bool) -> Path:
    if crack.can_arrest() and crack.depends_on_time(sizes[0]):
        problem = "with distinct ranges, needs a geometry and a range model that do not change with time."
        raise ModelError(problem, "growth.threshold")

    def slopes(state: Array) -> tuple[Array, Scalar]:
        """The state is the time divided by `length`, and then the logs of the sizes."""
        time, log_sizes = crack.time(minimum(state[0] * length, horizon)), state[1:]
        k = crack.intensity(jnp.exp(log_sizes), time)
        log_speeds = jax.vmap(lambda k: crack.log_rate(k, time, _BLUR))(k) - log_sizes
        log_pace = clip(-log_speeds[:1], -300, 300)
        others = length * jnp.exp(minimum(log_speeds - log_speeds[0], 5))
        return jnp.concatenate([jnp.exp(log_pace), others]), crack.arrest(k[0], time)

    def step(state: Array, width: Scalar) -> tuple[Array, tuple[Array, Array, Scalar]]:
        def stage(slope: Array, coefficients: Array) -> tuple[Array, tuple[Array, Scalar]]:
            slope, arrest = slopes(state + coefficients[0] * width * slope)
            return slope, (slope, arrest)

        stages, arrests = jax.lax.scan(stage, jnp.zeros_like(state), jnp.asarray(_STAGES))[1]
        rise = width * jnp.sum(_STAGES[:, 1:] * stages, axis=0)
        return state + rise, (rise, jnp.log(stages[-1, 0]) - jnp.log(stages[0, 0]), largest(arrests))

    start = jnp.concatenate([jnp.zeros(1), jnp.log(sizes)])
    end, steps = jax.lax.scan(step, start, jnp.diff(_SHARES))
    rises, bends, arrests = steps
    path = Path(jnp.log(end[0]), largest(arrests), jnp.exp(end[1:]))
    if not tracked:
        return path
    log_sizes = jnp.cumsum(jnp.concatenate([start[None, 1:], rises[:, 1:]]), axis=0)
    return path._replace(track=Track.of(length * rises[:, 0], bends, log_sizes, arrests))
