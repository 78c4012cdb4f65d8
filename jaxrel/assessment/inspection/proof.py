"""What a proof test that was survived shows: the largest flaw that it can have left, and how long that flaw lasts.

Both are roots of the inspected component's own kernel, for a crack that is given the size in question at the test.
"""

from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxrel.assessment.inspection.limit_state import InspectedLimitState, Service
from jaxrel.core.arrays import Array, xp
from jaxrel.core.derivatives import frozen
from jaxrel.core.roots import Root, follow_root, locate_root
from jaxrel.reliability.drive import last_step, steering

_SMALLEST = -16.0  # in ln(flaw / critical size)
_SOONEST, _LATEST = -30.0, 30.0  # in ln(life / the last time of the assessment)


class ProofTests(eqx.Module):
    """For each proof test, in the order of time."""

    times: Array
    pf: Array  # of failing in the test, given the findings before it and survival until then
    cov: Array
    flaw: Array  # the largest that survives, with every input at its median; at most the critical size
    life: Array  # of that flaw, from the test on


class _Test(NamedTuple):
    model: InspectedLimitState
    ranks: Array  # among the findings
    scale: Array  # of time
    log_flaws: Any = None  # as shares of the critical size

    def _at(self, log_flaws: Array, ages: Any) -> Any:
        model, ranks, none = self.model, self.ranks, 0 * self.ranks
        times, flaws = model.observed.times[ranks] + ages, model.component.medians[1] * xp.exp(log_flaws)
        service = model.completed(Service(times, ranks - 1, none - 1, none, none), ranks + 1)._replace(flaw=flaws)
        return model.evaluate(xp.zeros((len(ranks), model.size)), times, service)


def _in_test(log_flaws: Array, test: _Test) -> Array:
    return test._at(log_flaws, 0.0).proof[..., 1]


def _in_service(log_ages: Array, test: _Test) -> Array:
    return test._at(test.log_flaws, test.scale * xp.exp(log_ages)).margins.total


@steering
def _roots(test: _Test) -> tuple[Root, Root]:
    start = xp.zeros(len(test.ranks))
    flaws = locate_root(lambda x: _in_test(x, test), start - 1, _SMALLEST, 0.0, tolerance=1e-8)
    test = test._replace(log_flaws=flaws.x)
    return flaws, locate_root(lambda x: _in_service(x, test), start, _SOONEST, _LATEST, tolerance=1e-8)


@last_step
def _followed(test: _Test, flaws: Root, ages: Root) -> tuple[Array, Array]:
    log_flaws = follow_root(_in_test, test, flaws.x, flaws.found, -1.0)
    log_ages = follow_root(_in_service, test._replace(log_flaws=log_flaws), ages.x, ages.found)
    life = xp.where(ages.found, test.scale * xp.exp(log_ages), xp.where(ages.x > 0, np.inf, 0.0))
    lost = xp.where(flaws.undefined | ages.undefined, np.nan, 1.0)
    return lost * test.model.component.medians[1] * xp.exp(log_flaws), lost * life


def survivors(model: InspectedLimitState, derived: InspectedLimitState, scale: Array) -> tuple[Array, Array]:
    """The `flaw` and the `life` of each test. `derived` is the model as it is differentiated."""
    test = _Test(model, model.tests, frozen(scale))
    return _followed(test._replace(model=derived), *_roots(test))
