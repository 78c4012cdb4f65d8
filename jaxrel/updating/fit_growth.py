"""Paris' law with its scatter, from crack size against cycles for many specimens, by a hierarchical Bayesian model.

`specimens` cleans the readings, `stretches` turns them into growth rates, and `growth_model` holds the model.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.stats import binom

from jaxrel.core.errors import ModelError, quoted, unknown, warn
from jaxrel.core.model import require_numbers, require_single
from jaxrel.core.tracing import run
from jaxrel.fracture.constant import ConstantGeometry
from jaxrel.fracture.geometry import Geometry
from jaxrel.updating.chains import Chains, Progress, run_chains
from jaxrel.updating.growth_fit import GrowthCheck, GrowthFit, Law
from jaxrel.updating.specimens import Curve, curves_of, some_of
from jaxrel.updating.stretches import PARTS, Stretches, crack_of, stretches_of

_FEWEST, _READINGS = 3, 4  # specimens, and sizes in each, without which scatter cannot be told from noise
_FEW = 8  # specimens, under which the scatter is little more than a guess
_MOST_MISFIT = 0.25  # in ln rate: a larger departure from Paris' law draws a warning
_OUTLYING = 12.0  # times the median residual of a stretch, which is 8 standard deviations
_THINNED = 200  # draws, which are enough for the posterior means of each specimen


def _is_enough(curves: Sequence[Curve]) -> bool:
    return sum(len(curve.sizes) >= _READINGS for curve in curves) >= _FEWEST


def _check_geometry(geometry: Any, curves: Sequence[Curve]) -> None:
    if not isinstance(geometry, Geometry):
        raise ModelError("must be a Geometry, such as CentreCrack(...).", "geometry")
    require_numbers(geometry)
    require_single(geometry)
    largest = max(curve.sizes[-1] for curve in curves)
    if (room := geometry.room()) is not None and largest >= room[1] * room[2]:
        raise ModelError(
            f"a crack of {largest:g} does not fit in {room[0]}, which is {room[1] * room[2]:g}. Check the units, and "
            "what the geometry takes as its size.",
            "geometry",
        )
    if (known := geometry.known_sizes()) is not None and largest > known[1]:
        raise ModelError(f"the K table ends at {known[1]:g}, before the largest crack, {largest:g}.", "geometry")
    if crack_of(geometry, 3.0).depends_on_time(jnp.asarray(largest)):
        raise ModelError("must not change with time, since a test has only cycles.", "geometry")


def _left_out(check: Any, curves: dict[str, Curve]) -> list[str]:
    """The names of the specimens that the second fit must foretell."""
    if check is None:
        return []
    if isinstance(check, str) and check == "even":
        return list(curves)[1::2] if _is_enough(list(curves.values())[::2]) else []
    names = list(dict.fromkeys(np.atleast_1d(check).astype(str).tolist()))
    for name in names:
        if name not in curves:
            raise ModelError(unknown("specimen", name, curves), "check")
    if not _is_enough([curve for name, curve in curves.items() if name not in names]):
        raise ModelError(f"must leave at least {_FEWEST} specimens to fit, with {_READINGS} sizes each.", "check")
    return names


def _sample(curves: Sequence[Curve], geometry: Geometry, options: Any) -> tuple[Stretches, Chains, Law, dict]:
    """The data as stretches, their chains, the law of a new specimen, and draws of the figures that users know."""
    from jaxrel.updating.growth_model import growth_model, population_of, squared_misfit

    data = stretches_of(curves, geometry)
    chains = run_chains(functools.partial(growth_model, data), target_accept=0.95, **options)

    def figures(sites: dict[str, Array]) -> Array:
        population, to_log_c = population_of(sites), np.array([[1, -data.centre], [0, 1]])
        others = jnp.stack([population.variance, squared_misfit(data, population.bends) ** 0.5])
        return jnp.vstack([to_log_c @ population.means, others, to_log_c @ population.covariance @ to_log_c.T])

    rows = np.asarray(run(lambda: jax.vmap(figures)(chains.pooled)))
    means, (variances, misfits), covariances = rows[:, 0], rows[:, 1].T, rows[:, 2:]
    law = Law(means.mean(axis=0), covariances.mean(axis=0) + np.cov(means.T), float(variances.mean()) / PARTS)
    stds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    posterior = {"log_c": means[:, 0], "m": means[:, 1], "log_c_std": stds[:, 0], "m_std": stds[:, 1]}
    posterior |= {"correlation": covariances[:, 0, 1] / stds.prod(axis=1), "rate_std": chains.pooled["rate_std"]}
    return data, chains, law, posterior | {"noise": np.sqrt(variances), "misfit": misfits}


def _constants(data: Stretches, chains: Chains, names: Sequence[str]) -> dict[str, np.ndarray]:
    """The ln C and m of each specimen. It warns of a stretch that is far from its specimen's law."""
    from jaxrel.updating.growth_model import given_population, population_of, terms

    def own(sites: dict[str, Array]) -> Array:
        population = population_of(sites)
        _, departures, residuals = given_population(data, population)
        return jnp.hstack([population.means + departures, residuals])

    draws = {name: rows[:: max(1, len(rows) // _THINNED)] for name, rows in chains.pooled.items()}
    rows = np.asarray(run(lambda: jax.lax.map(own, draws).mean(axis=0)))
    strays = np.abs(np.einsum("sja,sa->sj", terms(data), rows[:, 2:])) * np.sqrt(PARTS * data.shares)
    # The median is the yardstick, since a gross error raises the fitted noise until it hides in it.
    if chains.converged and strays.max() > max(_OUTLYING * np.median(strays[data.shares > 0]), 0.3):
        i, j = np.unravel_index(strays.argmax(), strays.shape)
        warn(
            f"Specimen {quoted(names[i])} strays far from its own law just before {data.ends[i, j]:,.0f} cycles. Check "
            "those readings: the noise is taken as normal, and they raise it."
        )
    return {"log_c": rows[:, 0] - data.centre * rows[:, 1], "m": rows[:, 1]}


def _checked(curves: dict[str, Curve], names: list[str], geometry: Geometry, sample: Callable[..., Any]) -> GrowthCheck:
    """Fit the other specimens, and foretell the lives of those that are named."""
    _, chains, law, _ = sample([curve for name, curve in curves.items() if name not in names])
    ends = [(*curves[name].sizes[[0, -1]], curves[name].stress_range, np.ptp(curves[name].cycles)) for name in names]
    *conditions, lives = np.array(ends).T
    medians, log_stds = np.array(law.life(geometry, *conditions)) * (1 if chains.converged else np.nan)
    found = GrowthCheck(chains.converged, lives, medians, log_stds, tuple(names))
    if found.converged and binom.cdf(round(found.inside * len(names)), len(names), 0.9) < 0.005:
        warn(
            f"Only {found.inside:.0%} of the specimens left out ({some_of(names)}) lie in the 90 % band of a fit to "
            "the others. They may not be of one population."
        )
    return found


def _warn_of(fit: GrowthFit) -> None:
    if not fit.knows_stress:
        warn("No stress range was given, so it is taken as 1. C then holds only for the load of these tests.")
    if len(fit.specimens) < _FEW:
        warn(f"With {len(fit.specimens)} specimens the scatter is a guess, and a small Pf rests on its normal tails.")
    if fit.converged and (misfit := fit.posterior["misfit"].mean()) > _MOST_MISFIT:
        warn(
            f"The mean growth rate departs from Paris' law by about {misfit:.0%}, so the fit holds only for growth "
            "between the sizes that were tested. Check the geometry, or leave out the readings near the threshold."
        )


def fit_growth(
    sizes: Any,
    cycles: Any,
    *,
    specimens: Any = None,
    stress_range: Any = None,
    geometry: Geometry | None = None,
    check: Any = "even",
    key: Any = None,
    draws: int = 1000,
    warmup: int = 500,
    chains: int = 4,
    progress: Progress | None = None,
    throw: bool = True,
) -> GrowthFit:
    """Fit Paris' law to tests at constant amplitude, with the scatter between specimens and the noise within one.

    Give `sizes` or `cycles` as a matrix with a column for each specimen; or give both as lists, with `specimens`. C
    comes out in the units of the sizes and the stress range.

    Args:
        sizes: The crack size at each reading. NaN is a missing reading, and zero is no crack yet.
        cycles: The cycles from the start of the test to each reading.
        specimens: The name of each reading's specimen; or of each column, which by default are numbered from 1.
        stress_range: One number, or one for each specimen or reading. By default 1, with a warning.
        geometry: That of the specimens, with numbers as its parameters. By default Y = 1.
        check: The specimens whose lives a second fit, without them, must foretell: their names, "even" for every second
            one (the default), or None.
        key: A seed or a JAX key. By default a fixed one, so that a call can be repeated.
        draws: The draws to keep from each chain. Default 1,000.
        warmup: The steps of adaptation of each chain, which are dropped. Default 500.
        chains: How many. Default 4.
        progress: A function of the steps done and their total, such as `rel.progress_bar()`. By default none.
        throw: Whether chains that have not mixed raise `AnalysisError` (the default), or give NaN.

    Returns:
        The fit. Its `growth` or `hierarchical_growth` serves in a `Component`, and `samples()` gives joint draws.

    Raises:
        ModelError: If fewer than three specimens have four sizes each, or Paris' law cannot describe the data.

    Source:
        A hierarchical model in which ln C and m of each specimen are jointly normal, sampled by NUTS.
    """
    by_name = curves_of(sizes, cycles, 1.0 if stress_range is None else stress_range, specimens)
    names, curves, geometry = tuple(by_name), tuple(by_name.values()), geometry or ConstantGeometry()
    if not _is_enough(curves):
        raise ModelError(
            f"the scatter between specimens needs at least {_FEWEST}, each with {_READINGS} different sizes. These "
            f"data have {sum(len(curve.sizes) >= _READINGS for curve in curves)}."
        )
    _check_geometry(geometry, curves)
    left_out = _left_out(check, by_name)
    options = {"key": key, "draws": draws, "warmup": warmup, "chains": chains, "progress": progress, "throw": throw}
    sample = functools.partial(_sample, geometry=geometry, options=options)
    data, sampled, law, posterior = sample(curves)
    constants = _constants(data, sampled, names)
    if not sampled.converged:
        posterior, constants, law = jax.tree.map(lambda figure: figure * np.nan, (posterior, constants, law))
    checked = _checked(by_name, left_out, geometry, sample) if left_out else None
    knows_stress = stress_range is not None
    fit = GrowthFit(
        sampled.converged, posterior, constants, checked, sampled, law, geometry, curves, data, names, knows_stress
    )
    _warn_of(fit)
    return fit
