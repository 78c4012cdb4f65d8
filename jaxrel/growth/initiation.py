"""Crack initiation: the time before there is a crack, given outright or by Miner's rule."""

from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.core.checks import Rule
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import NotNegative, Positive, Scalar
from jaxrel.core.quadrature import panel_of
from jaxrel.growth.damage import log_damage
from jaxrel.growth.sn_curve import FatigueCurve
from jaxrel.loads.ranges import RangeModel, safe_log
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.part import Part

_LATEST = 200.0  # a cap on ln(time), for a load that does no harm


class Initiation(Part):
    """A delay before the crack appears, at its initial size. Give either `time` or `curve`.

    Args:
        time: The delay, in the model's unit of time.
        curve: An S-N curve. The crack appears when Miner's sum of the component's cycles on it reaches `capacity`.
        capacity: That sum. By default 1.
    """

    time: NotNegative | None = None
    curve: FatigueCurve | None = eqx.field(default=None, kw_only=True)
    capacity: Positive = eqx.field(default=1.0, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule("", (self.time is None) != (self.curve is None), "needs a time or an S-N curve, and not both")
        is_curve = isinstance(without_correlation(self.curve), FatigueCurve | None)
        yield Rule("curve", is_curve, "must be an S-N curve, such as SNCurve(...)")
        yield from super().rules()

    def birth(self, cycles: RangeModel, since: Scalar | None = None) -> Scalar:
        """The time at which the crack appears under `cycles`, in a part that was new at zero or at the time `since`."""
        curve, start = self.curve, 0.0 if since is None else since
        if curve is None:
            return start + maximum(self.time, 0)
        limits = [limit for source in cycles.sources() for limit in (source.start, source.end) if limit is not None]
        if not limits:
            log_life = safe_log(self.capacity) - log_damage(curve, cycles, jnp.ones(()))
            return start + jnp.exp(minimum(log_life, _LATEST))
        # The damage is linear between the starts and ends of the loads, and after the last of them.
        times = jnp.sort(jnp.stack([jnp.zeros(()), *limits]))
        times = jnp.append(times, 2 * times[-1] + 1)
        damages = jnp.exp(jax.vmap(lambda time: log_damage(curve, cycles, time))(times))
        earlier = 0.0 if since is None else jnp.exp(log_damage(curve, cycles, since))
        capacity = maximum(self.capacity, 1e-100) + earlier
        i = panel_of(capacity, damages)
        return times[i] + (times[i + 1] - times[i]) * (capacity - damages[i]) / maximum(jnp.diff(damages)[i], 1e-80)
