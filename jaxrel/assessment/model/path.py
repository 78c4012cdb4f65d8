"""One sample's crack from the start to its failure: its life, its way there, and the formulas that it outruns."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.crack_history import Auxiliary, history_of
from jaxrel.assessment.model.limit_state import Settings, admit, limit_state_of
from jaxrel.assessment.model.margins import margins
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.errors import warn
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Scalar, keeps
from jaxrel.core.roots import find_root
from jaxrel.fracture.criterion import LEAST, FractureCriterion, Section
from jaxrel.fracture.geometry import Geometry
from jaxrel.fracture.validity import Bound
from jaxrel.growth.curve import GrowthCurve
from jaxrel.loads.blend import Blend
from jaxrel.loads.stress import ExtremeStress
from jaxrel.probability.dependence import without_correlation

_SHARES = 1 - np.linspace(1, 0, 81) ** 3  # of the time: a crack does most of its growing at the end
_NOTABLE = 0.1  # the share of the time from which growth outside a formula's range matters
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
    stress_range: Scalar  # the root-mean-cube range, which `delta_k` is for
    delta_k: Array | None  # a growth curve has none
    by_overload: Array  # whether the path ends short of the critical size
    stress: (
        Scalar | None
    )  # for `lr` and `kr`. Where `is_strength`, it varies in time, and is what the last crack carries
    lr: Array | None
    kr: Array | None
    outline: tuple[Array, Array] | None  # Lr and Kr along the line of the diagram
    toughness: Scalar | None
    excursions: tuple[Excursion, ...]
    is_strength: bool = eqx.field(static=True)


def _margin_at(log_time: Scalar, args: tuple[Component, Auxiliary, Scalar, Settings]) -> Scalar:
    sample, auxiliary, scale, settings = args
    return margins(sample, auxiliary, scale * jnp.exp(log_time), settings.crossings).total


def life_of(sample: Component, auxiliary: Auxiliary, scale: Scalar, settings: Settings) -> Scalar:
    """The time to failure of either kind, which may be zero or infinite. `scale` is a time of the model's order."""
    root = find_root(_margin_at, (sample, auxiliary, scale, settings), 0.0, _SOONEST, _LATEST, tolerance=1e-9)
    life = jnp.where(root.found, scale * jnp.exp(root.x), jnp.where(root.x > 0, jnp.inf, 0.0))
    return life + jnp.where(root.undefined, jnp.nan, 0.0) * root.x


def _excursion(bound: Bound, values: Array, by_overload: Array, while_growing: bool) -> Excursion:
    beyond = values > bound.most * (1 + 1e-6)
    lasting = jnp.diff(_SHARES) @ (beyond[1:] | beyond[:-1]) > _NOTABLE
    requirement = (
        f"{bound.formula[0].upper()}{bound.formula[1:]} holds while {bound.quantity} is at most {bound.most:g}"
    )
    worst = jnp.max(values) if while_growing else values[-1]
    return Excursion(worst, lasting & while_growing | beyond[-1] & by_overload, requirement)


def _bending(stress: Any) -> Any:
    is_bent = isinstance(stress, ExtremeStress) and stress.bending is not None
    return maximum(stress.bias, LEAST) * stress.bending if is_bent else 0.0


def path_of(sample: Component, auxiliary: Auxiliary, until: Scalar, slack: float = 1e-5) -> CrackPath:
    """Up to a finite time, or to the critical size if that comes first. Within `slack` of it, that is reached."""
    history, geometry, fracture = history_of(sample, auxiliary, until).stopped(), sample.geometry, sample.fracture
    times, now = minimum(until, history.end) * _SHARES, jnp.zeros(())
    sizes, bending = history.sizes(times), _bending(sample.stress)
    by_overload = (fracture is not None) & (sizes[-1, 0] < sample.critical_size * (1 - slack))
    ranges, _, rates = Blend.of(sample.ranges).between(0.0, maximum(times[-1], LEAST))(now, jnp.zeros(1))
    stress_range = jnp.cbrt(jnp.sum(rates * ranges**3) / maximum(jnp.sum(rates), 1e-200))

    load: Any = sample.stress
    stress, last = None, Section(geometry, sizes[-1], times[-1], bending)
    if fracture is not None:
        stress = fracture.strength(last) if len(auxiliary.stress) else maximum(load.bias, LEAST) * load.value

    def at(sizes: Array, time: Scalar) -> Any:
        point = None if fracture is None else fracture.point(Section(geometry, sizes, time, bending), stress)  # type: ignore[arg-type]
        values = [bound.value for bound in geometry.bounds(sizes, bending)]
        return geometry.full_length(sizes), stress_range * history.crack.intensity(sizes, time), point, values

    lengths, delta_k, points, values = jax.vmap(at)(sizes, times)
    of_geometry = zip(geometry.bounds(sizes[-1], bending), values, strict=True)
    excursions = [_excursion(bound, along, by_overload, True) for bound, along in of_geometry]
    for bound in [] if fracture is None or stress is None else fracture.bounds(last, stress):
        excursions.append(_excursion(bound, jnp.full(len(times), bound.value), by_overload, False))
    lr, kr = points or (None, None)
    return CrackPath(
        times=times,
        sizes=sizes[:, 0],
        lengths=lengths,
        stress_range=stress_range,
        delta_k=None if isinstance(sample.growth, GrowthCurve) else delta_k,
        by_overload=by_overload,
        stress=stress,
        lr=lr,
        kr=kr,
        outline=None if fracture is None else fracture.outline(),
        toughness=None if fracture is None else fracture.material_toughness(),
        excursions=tuple(excursions),
        is_strength=len(auxiliary.stress) > 0,
    )


def to_failure(sample: Component, auxiliary: Auxiliary, scale: Scalar, settings: Settings) -> tuple[Scalar, CrackPath]:
    """The life and the path. That of a crack which never fails is followed for the time `scale`."""
    life = life_of(sample, auxiliary, scale, settings)
    path = path_of(sample, auxiliary, jnp.where(life < jnp.inf, maximum(life, 1e-20 * scale), scale))
    return life, eqx.tree_at(lambda path: path.by_overload, path, path.by_overload & (life < jnp.inf))


@compiled
def _median_path(component: Any, size: Any, scale: Any, settings: Settings) -> tuple[Scalar, CrackPath]:
    sample = limit_state_of(component, settings).median()
    sample = eqx.tree_at(lambda sample: sample.initial_size, sample, jnp.where(size > 0, size, sample.initial_size))
    return to_failure(sample, Auxiliary.middling(sample), scale, settings)


def median_path(component: Any, life: Any, size: Any = 0.0, crossings: str = "rice") -> tuple[Scalar, CrackPath]:
    """With every input at its median; but from a flaw of `size`, if that is given."""
    return _median_path(component, np.float64(size), np.float64(life), admit(component, crossings=crossings))


def has_bounds(component: Any) -> bool:
    """Whether any part states a range of validity. Its numbers may be distributions."""
    component = without_correlation(component)
    geometry, fracture = without_correlation(component.geometry), without_correlation(component.fracture)
    return not keeps(geometry, Geometry, "bounds") or not (
        fracture is None or keeps(fracture, FractureCriterion, "bounds")
    )


def excursions_of(sample: Component, auxiliary: Auxiliary, time: Scalar) -> tuple[Excursion, ...]:
    """Of a sample that fails at about `time`, as the design point does."""
    return path_of(sample, auxiliary, time, 0.01).excursions if has_bounds(sample) else ()


def warn_of_excursions(excursions: tuple[Excursion, ...], where: str) -> None:
    for excursion in jax.tree.map(concrete, excursions):
        if excursion.matters is not None and excursion.worst is not None and np.any(excursion.matters):
            warn(excursion.message(where))


def warn_of_failures(excursions: tuple[Excursion, ...], pf: Array, where: str) -> None:
    """Of the formulas that the failures outrun, unless there are next to none."""
    if excursions and (known := concrete(pf)) is not None and np.max(known) > 1e-30:
        warn_of_excursions(excursions, where)


def warn_of_limit(component: Any, life: Any, size: Any, crossings: str) -> None:
    """Of the formulas that a flaw at an acceptance limit outruns. Under `jit` and `vmap` nothing is known."""
    if not has_bounds(component):
        return
    numbers, rest = eqx.partition((component, life, size), eqx.is_array)
    if any(concrete(leaf) is None for leaf in jax.tree.leaves(numbers)):
        return
    component, life, size = eqx.combine(jax.tree.map(concrete, numbers), rest)
    if 0 < size < np.inf:
        with jax.core.eval_context():
            excursions = median_path(component, life, size, crossings)[1].excursions
        warn_of_excursions(excursions, "along the median path of a flaw at the limit")
