"""The integration of crack growth: the life to a size, and by inverting that, the size at a time.

    life = ∫ a / (da/dt) d ln a

The size blows up in finite time, and so does its gradient. The time to reach a size is smooth, so everything starts
from that. A `length` here is a rise in ln a. `grow` chooses the method: `quadrature.py` for one size and a steady rate,
`ode.py` otherwise, and one phase after another for loads that start and end.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.extrema import maximum, minimum, smallest
from jaxrel.core.model import Scalar
from jaxrel.core.roots import find_root
from jaxrel.growth.crack import NO_ARREST, Crack, Path
from jaxrel.growth.none import NoGrowth
from jaxrel.growth.ode import by_ode
from jaxrel.growth.quadrature import by_quadrature
from jaxrel.growth.track import NEVER, Track
from jaxrel.growth.waiting import wait_of
from jaxrel.loads.ranges import safe_log

_SHORTEST = 1e-12  # a length or a time that stands for zero, so that it can be divided by
_FORESIGHT = 1.1  # the loads are followed this far past the time in question, so that the life is smooth around it
_AGES = 1e120  # the life of a crack that does not grow
_ENDLESS = 200  # a log life beyond this counts as infinite


def grow(crack: Crack, initial: Scalar, length: Scalar, time: Scalar, *, tracked: bool = False) -> Path:
    """Grow the first size from `initial` by `length` in its logarithm. The path is exact as far as `time`.

    Loads and geometry are held as they are soon after `time`. A longer life is then only known to be longer, and a
    model is never asked about a time beyond the question. With `tracked`, the path has the whole history.
    """
    sizes, length = crack.geometry.initial_sizes(initial), maximum(length, _SHORTEST)
    if crack.cycles.is_scheduled:
        return _by_phases(crack, sizes, length, maximum(time, _SHORTEST), tracked)
    return _steadily(crack, sizes, length, time, tracked)


def _steadily(crack: Crack, sizes: Array, length: Scalar, time: Scalar, tracked: bool, start: Any = 0.0) -> Path:
    """Grow the crack under loads that neither start nor end."""
    if isinstance(crack.law, NoGrowth):
        track = Track.of(jnp.full(1, _AGES), jnp.zeros(1), jnp.log(jnp.stack([sizes, sizes])), jnp.full(1, NO_ARREST))
        return Path(jnp.log(_AGES + 0 * length), jnp.asarray(NO_ARREST), sizes, track)
    follows_k_alone = crack.surface_law is None and crack.residual is None
    if len(sizes) == 1 and follows_k_alone and not crack.depends_on_time(sizes[0]):
        return by_quadrature(crack, sizes[0], length, tracked)
    return by_ode(crack, sizes, length, _FORESIGHT * time, tracked, start)


def _by_phases(crack: Crack, sizes: Array, length: Scalar, time: Scalar, tracked: bool) -> Path:
    """Grow the crack through loads that start and end, one steady phase after another.

    A true life would jump across a pause, and be infinite once every load had ended. So the life is measured in
    equivalent time, which runs in proportion to Σ n s³ and equals the true time at `time`.
    """
    mean, is_timed = crack._replace(cycles=crack.cycles.between(0.0, time)), crack.depends_on_time(sizes[0])
    if crack.is_power_law() and not tracked and not is_timed:  # the order of the cycles makes no difference
        return _steadily(mean, sizes, length, time, False)
    cubic, first, now = jnp.asarray(3.0), sizes[0], crack.time(time)
    # Where time matters, only a crack that no load ever moves is known beforehand to stop.
    dormant = wait_of(mean, sizes, 0 * time, _FORESIGHT * time)[1] if is_timed and crack.can_arrest() else None

    def phase(state: tuple[Array, Scalar], row: Array) -> tuple[tuple[Array, Scalar], tuple[Path, Scalar]]:
        (sizes, clock), (start, end, duration, handover, begins) = state, row
        steady, left = crack._replace(cycles=crack.cycles.between(start, end)), length - jnp.log(sizes[0] / first)
        path = _steadily(steady, sizes, maximum(left, _SHORTEST), duration, True, begins)
        track: Any = path.track
        if crack.can_arrest():  # that of the strongest load is left to `Path.arrest`, which keeps the life smooth
            stops = steady.classes(now).log_largest < mean.classes(now).log_largest - 1e-9
            stops = stops if dormant is None else stops | (dormant <= 0)
            track = track._replace(arrests=jnp.where(stops, track.arrests, -1)).stopped()
        speed = jnp.exp(minimum(steady.cycles.log_moment(cubic, now) - mean.cycles.log_moment(cubic, now), 300))
        clock += speed * minimum(track.end, duration) * (left > 10 * _SHORTEST)
        ended = jnp.where(track.end <= duration, start + track.end, NEVER)
        shifted = track._replace(opens=minimum(start + track.opens, handover), end=ended)
        return (track.sizes(duration[None])[0], clock), (path._replace(track=shifted), left)

    # A row has the start and the end of a phase's load, its duration, when the next takes over, and when it begins.
    # The mean load comes first and last, with no duration: first to give the arrest, and last for the rest of the life.
    changes, probes = crack.cycles.changes(time), time * jnp.array([[0.0, 1, 0, 0, 0], [0, 1, 0, 0, 1]])
    starts, ends = changes[:-1], changes[1:]
    rows = jnp.stack([starts, ends, ends - starts, ends.at[-1].set(NEVER), starts], axis=1)
    rows = jnp.concatenate([probes[:1], rows, probes[1:]])
    (_, clock), (paths, lefts) = jax.lax.scan(phase, (sizes, jnp.zeros(())), rows)
    arrest = paths.arrest[0] if dormant is None else dormant
    tracks: Any = paths.track
    rest_of_life = maximum(lefts[-1], 0) * jnp.exp(minimum(paths.log_pace[-1], 300))
    log_pace = safe_log((clock + rest_of_life) / length)
    steps = [field[1:-1].reshape(-1, *field.shape[2:]) for field in tracks[:-2]]
    track = Track._make([*steps, jnp.full(len(steps[0]), arrest), smallest(tracks.end[1:-1])])
    return Path(log_pace, arrest, paths.sizes[-1], track)


def reach(path: Path, time: Scalar) -> Scalar:
    """How far ln a would rise in `time`, at the path's pace."""
    return time * jnp.exp(minimum(-path.log_pace, 300))


def _log_overrun(log_time: Scalar, args: tuple[Crack, Scalar, Scalar]) -> Scalar:
    """ln(life / time), where the life is exact as far as that time. Its root is the true life."""
    crack, initial, length = args
    path = grow(crack, initial, length, jnp.exp(log_time))
    overrun = jnp.log(length) + path.log_pace - log_time
    return jnp.where(path.arrest > 0, maximum(overrun, 1.0), overrun)  # a crack that has stopped outlasts any time


def life(crack: Crack, initial: Scalar, length: Scalar) -> Scalar:
    """The time to grow by `length` in ln a. It is zero if `length` is not positive, and infinite if the crack stops."""
    safe = maximum(length, _SHORTEST)
    path = grow(crack, initial, safe, jnp.zeros(()))
    log_life = jnp.log(safe) + path.log_pace
    endless = (path.arrest > 0) | (log_life > _ENDLESS)
    if crack.cycles.is_scheduled or crack.depends_on_time(initial):
        root = find_root(_log_overrun, (crack, initial, safe), minimum(log_life, 0), -100.0, 100.0, tolerance=1e-9)
        log_life, endless = jnp.where(root.undefined, jnp.nan, root.x), root.x >= 100
    return jnp.where(length <= 0, 0.0, jnp.where(endless, jnp.inf, jnp.exp(minimum(log_life, _ENDLESS))))


def _room_to_grow(length: Scalar, args: tuple[Crack, Scalar, Scalar]) -> Scalar:
    """Positive while the crack can grow by more than `length` in the time, without being stopped."""
    crack, initial, time = args
    path = grow(crack, initial, length, time)
    return minimum(reach(path, time) - length, -path.arrest)


def growth_by(crack: Crack, initial: Scalar, longest: Scalar, time: Scalar) -> Scalar:
    """The rise in ln a by `time`, up to `longest`."""
    longest = maximum(longest, 0)
    root = find_root(_room_to_grow, (crack, initial, time), 0.0, 0.0, longest, tolerance=1e-9)
    length = jnp.where(~root.found & (root.x > longest / 2), longest, root.x)
    return length * jnp.where(root.undefined, jnp.nan, 1.0)
