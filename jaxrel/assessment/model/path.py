"""One sample's crack from the start to its failure: its life, its sizes, and any formula whose range it leaves."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.model.breakthrough import leak_margin
from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.crack_history import Auxiliary, CrackHistory, history_of
from jaxrel.assessment.model.limit_state import ComponentLimitState, admit, limit_state_of
from jaxrel.assessment.model.lines import Line, followed, roots_on
from jaxrel.core.arrays import Array, xp
from jaxrel.core.compiling import concrete
from jaxrel.core.errors import warn
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Scalar, keeps
from jaxrel.core.roots import Root
from jaxrel.fracture.criterion import LEAST, FractureCriterion
from jaxrel.fracture.geometry import Geometry
from jaxrel.fracture.validity import Bound
from jaxrel.growth.none import NoGrowth
from jaxrel.loads.blend import Blend
from jaxrel.probability.dependence import without_correlation
from jaxrel.reliability.drive import as_numpy, is_plain, last_step, prepared, steering, without_derivative

_SHARES = 1 - np.linspace(1, 0, 81) ** 3  # of the time: a crack does most of its growing at the end
_NOTABLE = 0.1  # the share of the time from which growth outside a formula's range matters
_EXACT, ROUGHLY = 1e-5, 0.01  # how near to the critical size counts as there: at a root, and at a design point
_SOONEST, _LATEST = -30.0, 70.0  # in ln(life / service life)


class Excursion(eqx.Module):
    """How far a crack went beyond one `Bound`, and whether that matters."""

    worst: Array
    matters: Array
    requirement: str = eqx.field(static=True)

    def message(self, where: str) -> str:
        return f"{self.requirement}, but {where} it reaches {float(np.max(self.worst)):.3g}."


class CrackPath(eqx.Module):
    """A row for each of `times`. `delta_k` and `kr` have a column for each point: the deepest, and then the ends."""

    times: Array
    sizes: Array
    lengths: Array | None  # from end to end
    fronts: Array  # all the sizes of the geometry
    stress_range: Scalar  # the root-mean-cube range, which `delta_k` is for
    delta_k: Array | None  # a growth curve has none
    by_overload: Array  # whether the path ends short of the critical size
    # The stress of `lr` and `kr`. Where `is_strength`, the load varies, and this is what the last crack carries.
    stress: Scalar | None
    lr: Array | None
    kr: Array | None
    outline: tuple[Array, Array] | None  # Lr and Kr along the line of the diagram
    toughness: Scalar | None
    leak_margin: Scalar | None  # of the through-wall crack that the last one would leave: positive if it is stable
    reserve: Scalar | None  # the factor on the stress that a crack with no growth could take
    excursions: tuple[Excursion, ...]
    is_strength: bool = eqx.field(static=True)


def _excursion(bound: Bound, values: Array, by_overload: Array, while_growing: bool) -> Excursion:
    """Leaving a range matters if it lasts while the crack grows, or if it holds at an overload."""
    beyond = values > bound.most * (1 + 1e-6)
    lasting = jnp.diff(_SHARES) @ (beyond[1:] | beyond[:-1]) > _NOTABLE
    requirement = (
        f"{bound.formula[0].upper()}{bound.formula[1:]} holds while {bound.quantity} is at most {bound.most:g}"
    )
    worst = jnp.max(values) if while_growing else values[-1]
    return Excursion(worst, lasting & while_growing | beyond[-1] & by_overload, requirement)


def path_of(sample: Component, auxiliary: Auxiliary, history: CrackHistory, until: Scalar, slack: float) -> CrackPath:
    """Up to a finite time, or to the critical size if that comes first. Within `slack` of it, that is reached."""
    geometry, fracture = sample.geometry, sample.fracture
    times, now = minimum(until, history.end) * _SHARES, jnp.zeros(())
    sizes = history.sizes(times)
    by_overload = (fracture is not None) & (sizes[-1, 0] < sample.critical_size * (1 - slack))
    ranges, _, rates = Blend.of(sample.ranges).between(0.0, maximum(times[-1], LEAST))(now, jnp.zeros(1))
    stress_range = jnp.cbrt(jnp.sum(rates * ranges**3) / maximum(jnp.sum(rates), 1e-200))

    stress, last = None, sample.section(sizes[-1], times[-1])
    bending = last.bending
    if fracture is not None:
        stress = fracture.strength(last) if len(auxiliary.stress) else sample.drawn_stress

    def at(sizes: Array, time: Scalar) -> Any:
        point = None if fracture is None else fracture.point(sample.section(sizes, time), stress)  # type: ignore[arg-type]
        values = [bound.value for bound in geometry.bounds(sizes, bending)]
        return geometry.full_length(sizes), stress_range * history.crack.intensity(sizes, time), point, values

    lengths, delta_k, points, values = jax.vmap(at)(sizes, times)
    of_geometry = zip(geometry.bounds(sizes[-1], bending), values, strict=True)
    excursions = [_excursion(bound, along, by_overload, True) for bound, along in of_geometry]
    for bound in [] if fracture is None or stress is None else fracture.bounds(last, stress):
        excursions.append(_excursion(bound, jnp.full(len(times), bound.value), by_overload, False))
    if sample.leak_before_break:
        through = last.broken_through()
        for bound in through.geometry.bounds(through.sizes, bending):
            excursions.append(_excursion(bound, jnp.full(len(times), bound.value), jnp.ones((), bool), False))
    is_checked = isinstance(sample.growth, NoGrowth) and fracture is not None and not len(auxiliary.stress)
    lr, kr = points or (None, None)
    return CrackPath(
        times=times,
        sizes=sizes[:, 0],
        lengths=lengths,
        fronts=sizes,
        stress_range=stress_range,
        delta_k=delta_k if sample.has_cycles else None,
        by_overload=by_overload,
        stress=stress,
        lr=lr,
        kr=kr,
        outline=None if fracture is None else fracture.outline(),
        toughness=None if fracture is None else fracture.material_toughness(),
        leak_margin=leak_margin(sample, last) if sample.leak_before_break else None,
        reserve=fracture.strength(last) / stress if is_checked else None,  # type: ignore[union-attr]
        excursions=tuple(excursions),
        is_strength=len(auxiliary.stress) > 0,
    )


@prepared
def path_at(model: ComponentLimitState, point: Array, by_size: Any, until: Array, slack: float) -> CrackPath:
    """The path of the sample at a point."""
    sample, auxiliary = model.sample_at(point, by_size)
    return path_of(sample, auxiliary, history_of(model.for_growth(sample), auxiliary, until).stopped(), until, slack)


@steering
def _life_root(model: ComponentLimitState, line: Line) -> Root:
    return roots_on(model, line, 0.0, _SOONEST, _LATEST, tolerance=1e-9)


@last_step
def _life(root: Root, log_share: Array, scale: Array) -> tuple[Array, Array]:
    """The life from its root; and the time for which the path is followed."""
    life = xp.where(root.found, scale * xp.exp(log_share[0]), xp.where(root.x > 0, xp.inf, 0.0))
    life = life + xp.where(root.undefined, xp.nan, 0.0) * log_share[0]
    return life, xp.where(life < xp.inf, maximum(life, 1e-20 * scale), scale)


def to_failure(model: ComponentLimitState, point: Array, by_size: bool, scale: Array) -> tuple[Array, CrackPath]:
    """The time to failure of either kind, which may be zero or infinite, and the path to it.

    `scale` is a time of the model's order. A crack that never fails is followed for so long.
    """
    line = Line(point, np.zeros(model.size), scale, by_size, ageing=1.0)
    root = _life_root(model, line)
    life, until = _life(root, followed(model, line, root, 0.0, continuous=False), scale)
    path = path_at(model, point, np.bool_(by_size), until, _EXACT)
    return life, dataclasses.replace(path, by_overload=path.by_overload & (without_derivative(life) < np.inf))


@steering
def _from_size(model: ComponentLimitState, point: Array, size: Array, scale: Array) -> tuple[Array, CrackPath]:
    return to_failure(model, xp.concatenate([xp.log(size)[None], point[1:]]), True, scale)


def median_path(component: Any, life: Any, size: Any = 0.0, crossings: str = "rice") -> tuple[Array, CrackPath]:
    """The life and the path with every input at its median; but from a flaw of `size`, if that is given."""
    model = limit_state_of(component, admit(component, crossings=crossings, takes_derived=True)).with_free_flaw()
    size = np.asarray(size if size > 0 else np.asarray(model.medians)[0], float)
    return _from_size(model, np.zeros(model.size), size, np.asarray(life, float))


def has_bounds(component: Any) -> bool:
    """Whether any part states a range of validity. Its numbers may be distributions."""
    component = without_correlation(component)
    geometry, fracture = without_correlation(component.geometry), without_correlation(component.fracture)
    return not keeps(geometry, Geometry, "bounds") or not (
        fracture is None or keeps(fracture, FractureCriterion, "bounds")
    )


def _can_warn(model: ComponentLimitState, *numbers: Any) -> bool:
    """Whether any formula has a range, and the numbers are known. Under `jit` and `vmap` they are not."""
    values = [np.ones(shape) for shape in model.transform.layout.shapes]
    return is_plain((model, numbers)) and has_bounds(model.template.fill(values))


def excursions_from(model: ComponentLimitState, point: Any, size: Array, life: Array) -> tuple[Excursion, ...]:
    """The excursions of the sample at `point`, with a flaw of `size`. None are known under `jit`."""
    if not _can_warn(model, point, size, life) or not 0 < as_numpy(size) < np.inf:
        return ()
    return _from_size(model.with_free_flaw(), point, size, life)[1].excursions


def warn_of_excursions(excursions: tuple[Excursion, ...], where: str) -> None:
    for excursion in jax.tree.map(concrete, excursions):
        if excursion.matters is not None and excursion.worst is not None and np.any(excursion.matters):
            warn(excursion.message(where))


@steering
def _excursions_by(model: ComponentLimitState, point: Array, times: Array) -> tuple[Excursion, ...]:
    return path_at(model, point, np.False_, times.max(), ROUGHLY).excursions


def warn_of_failure(model: ComponentLimitState, point: Array, times: Array, pf: Array, where: str) -> None:
    """Warn of the ranges that are left by a point that fails at about the last time, unless next to nothing fails."""
    if model.full_size and _can_warn(model, point, times, pf) and as_numpy(pf).max() > 1e-30:
        warn_of_excursions(_excursions_by(model, point, times), where)


def warn_of_limit(model: ComponentLimitState, life: Array, size: Array) -> None:
    """Warn of the ranges that a flaw at an acceptance limit leaves."""
    excursions = excursions_from(model, np.zeros(model.size), size, life)
    warn_of_excursions(excursions, "along the median path of a flaw at the limit")
