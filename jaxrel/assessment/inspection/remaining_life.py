"""Percentiles of the life that is left after the last finding, with no Markov chain.

The nodes of the lines that survey the findings are a weighted sample of the posterior. Each one's time of failure is a
root of the same kernel.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.assessment.inspection import windows
from jaxrel.assessment.inspection.estimator import REPLICATES, plan_of, weighted_nodes
from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.lines import Integrand
from jaxrel.assessment.inspection.repairs import repair_history, telling_leaks
from jaxrel.core.arrays import on_host
from jaxrel.core.roots import locate_root
from jaxrel.reliability.drive import as_numpy
from jaxrel.reliability.effort import effort_of

PERCENTILES = (5.0, 50.0, 95.0)
_FAR = 100.0  # times the service life: a crack that lasts longer is taken to last for ever
_SOONEST = -20.0  # in ln(remaining life / the longest that is followed)
_CHUNKS = 16  # of each replicate, which make 1,024 lines and 4,096 cracks


class RemainingLife(NamedTuple):
    """From `start`, the time of the last finding, if nothing is repaired later."""

    start: float
    percentiles: tuple[float, ...]
    lives: np.ndarray  # infinite beyond `longest`
    cov: np.ndarray
    longest: float


def remaining_life(
    component: Any, inspections: Sequence[Inspection], life: float, crossings: str, key: Any
) -> RemainingLife:
    """For a plain call. A noise process is laid out over the `life`, so such a crack is followed no further."""
    findings = [entry for entry in inspections if not entry.is_scheduled]
    history = as_numpy(telling_leaks(repair_history(component, findings, life, crossings, padded=True)[0], component))
    model = history.model
    with on_host():
        survey = windows.survey(model)
        start, until = float(survey.start[0]), life * (1 if model.component.auxiliary_sizes[1] else _FAR)
        parts = windows.parts_of(model, survey._replace(span=np.array([[start, until]])))
        plan = plan_of(history, parts, effort_of(key, None, None, None, default_cov=0.02))
        lines, nodes, weights = weighted_nodes(history, plan, _CHUNKS)
        line = Integrand.of(history, lines).to_ends
        points, service = line.at(nodes)[0], jax.tree.map(lambda leaf: leaf[-1] if leaf.ndim > 2 else leaf, line.given)

        def margin(log_share: Any) -> Any:
            asked = np.where(np.isnan(log_share)[..., None], np.nan, points)
            return model.evaluate(asked, start + (until - start) * np.exp(log_share), service).margins.total

        first = np.where(weights > 0, np.log(life / until), np.nan)
        root = locate_root(margin, first, _SOONEST, 0.0, tolerance=1e-3, frugal=True)
        lives = np.where(root.x < 0, (until - start) * np.exp(root.x), np.inf)
        return RemainingLife(start, PERCENTILES, *_percentiles(lives, weights), until - start)


def _percentiles(lives: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With their errors, from the scatter between the replicates, which lie along the last axis but one."""

    def of(lives: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.percentile(lives[weights > 0], PERCENTILES, weights=weights[weights > 0], method="inverted_cdf")

    lives, weights = (np.moveaxis(each.reshape(len(each), _CHUNKS, REPLICATES, -1), 2, 0) for each in (lives, weights))
    whole, each = of(lives, weights), np.log([of(*pair) for pair in zip(lives, weights, strict=True)])
    return whole, np.std(each, axis=0, ddof=1) / np.sqrt(len(each))
