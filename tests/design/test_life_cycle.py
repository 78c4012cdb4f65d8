"""A life-cycle cost and its gradient, against the whole tree of finds and repairs worked by quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtr
from support import close, lognormal, plate, shrinkage

import jaxrel as rel

DESIGN, LIFE = np.array([60.0, 2.0, 7.0, 13.0]), 18.0  # the stress, the size to repair, and the times of two visits


def looks(design):
    pod = rel.ExponentialPOD(mean=2)
    return [rel.Inspection(time, pod=pod, sizing_std=0.5, repair_above=design[1]) for time in design[2:]]


def weld(design):
    return plate(rel.LogNormal(mean=1, cov=0.5), 20, rel.LogNormal(mean=3e-13, cov=0.4), design[0])


def figures(design, key=None, cov=None):
    found = rel.assess(weld(design), times=LIFE, inspections=looks(design), period=None, key=key, cov=cov)
    ahead = found.scheduled
    return found.total_pf, ahead.reach, ahead.find, ahead.repair, ahead.times


def exact_figures(design):
    """Given C, each crack is an integral over its flaw, and begins with the chance of the repair before it."""
    stress, threshold, *times = design
    scores, weights = np.polynomial.hermite_e.hermegauss(80)
    weights, pace = weights / weights.sum(), shrinkage(lognormal(3e-13, 0.4, scores), stress, 1)[:, None]
    nodes, widths = np.polynomial.legendre.leggauss(200)
    spread = np.sqrt(np.log1p(0.5**2))

    def found(size):
        return -np.expm1(-size / 2)

    def repaired(size):
        return found(size) * ndtr((size - threshold) / 0.5)

    def chance(births, time, outcome):
        total = 0
        for number, (birth, weight) in enumerate(births):
            top = np.clip((-2 * np.log(20**-0.5 + pace * (time - birth)) + spread**2 / 2) / spread, -8, 8)
            u = -8 + (top + 8) * (nodes + 1) / 2
            visits = [*times[number : len(births) - 1], time]
            sizes = [np.maximum(lognormal(1, 0.5, u) ** -0.5 - pace * (t - birth), 20**-0.5) ** -2 for t in visits]
            density = (top + 8) / 2 * widths * np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi)
            kept = np.prod([1 - repaired(size) for size in sizes[:-1]], axis=0)
            total = total + weight * np.sum(density * kept * outcome(sizes[-1]), axis=1)
        return total

    births, rows = [(0.0, 1.0)], []
    for time in times:
        reach, find, repair = (chance(births, time, outcome) for outcome in (np.ones_like, found, repaired))
        rows.append([weights @ reach, weights @ find / (weights @ reach), weights @ repair / (weights @ reach)])
        births.append((time, repair))
    return 1 - weights @ chance(births, LIFE, np.ones_like), *np.transpose(rows), np.array(times)


def price(pf, reach, find, repair, times):
    return 1000 * pf + jnp.sum(reach * (0.1 + 0.2 * find + repair) * jnp.exp(-0.03 * times))


def differences(function):
    return np.array([function(DESIGN + step) - function(DESIGN - step) for step in 1e-3 * np.eye(4)]) / 2e-3


@pytest.fixture(scope="module")
def pulled_back():
    return jax.vjp(figures, jnp.asarray(DESIGN))


def test_the_life_cycle_cost_and_its_gradient_are_those_of_the_exact_tree(pulled_back):
    found, pull_back = pulled_back
    assert price(*found) == close(price(*exact_figures(DESIGN)), 0.01)
    [gradient] = pull_back(jax.grad(price, range(5))(*found))
    exact = differences(lambda design: price(*exact_figures(design)))
    # The threshold saves on repairs about what it adds to the risk, so it is held against the larger of the two.
    assert np.delete(gradient, 1) == close(np.delete(exact, 1), 0.02)
    assert gradient[1] == pytest.approx(exact[1], abs=0.02 * 1000 * differences(lambda d: exact_figures(d)[0])[1])


@pytest.mark.parametrize("which", [2, 3], ids=["find", "repair"])
def test_the_chances_at_the_last_visit_have_derivatives_in_all_of_the_design(pulled_back, which):
    found, pull_back = pulled_back
    weights = tuple(jnp.array([0.0, 1.0]) if place == which else 0 * each for place, each in enumerate(found))
    exact = differences(lambda design: exact_figures(design)[which][-1])
    assert pull_back(weights)[0] == pytest.approx(exact, rel=0.02, abs=1e-3)


def test_the_error_of_a_mean_gradient_holds_the_exact_one():
    found = rel.mean_gradient(lambda design, key: price(*figures(design, key, cov=0.05)), DESIGN)
    misses = (found.gradient - differences(lambda design: price(*exact_figures(design)))) / found.error
    assert found.converged
    assert 0.2 < np.sqrt(np.mean(misses**2)) < 2.5


def test_a_mean_gradient_that_ignores_its_key_is_told_so():
    with pytest.warns(rel.ReliabilityWarning, match="Hand the key"):
        assert rel.mean_gradient(lambda x, key: x["a"] ** 2, {"a": 3}).gradient == {"a": 6}


def test_the_inspections_of_a_target_may_depend_on_the_design():
    target = rel.Target(rel.assess, weld(DESIGN), times=LIFE, inspections=looks, period=None, beta=3)
    assert ndtr(-target(DESIGN) - 3) == close(exact_figures(DESIGN)[0], 0.015)


def test_the_scheduled_inspections_are_a_table_of_their_own():
    found = rel.assess(weld(DESIGN), times=LIFE, inspections=looks(DESIGN), period=None, cov=0.05)
    assert found.to_dict("scheduled")["times"].tolist() == [7, 13]
    assert found.to_dict()["scheduled.times[1]"] == 13
