import math
import threading
import warnings

import jax
import numpy as np
import pytest
from scipy import optimize, special
from support import close

import jaxrel as rel

# ln r − ln s is normal, so β is known.
SPREAD = math.hypot(0.1, 0.2)
BETA = math.log(2) / SPREAD


def bar(area=1.0, log_load=0.0):
    return {
        "r": rel.LogNormal(log_mean=math.log(2), log_std=0.1),
        "s": rel.LogNormal(log_mean=log_load, log_std=0.2),
        "area": area,
    }


def margin(x):
    return np.multiply(x["r"], x["area"]) - x["s"]


class Counted:
    def __init__(self, function):
        self.function, self.points = function, 0

    def __call__(self, x):
        self.points += np.size(x["r"])
        return self.function(x)


@pytest.mark.parametrize(
    "method",
    [
        "form",
        "sorm",
        "design_points",
        "monte_carlo",
        "importance_sampling",
        "cross_entropy",
        "subset_simulation",
        "line_sampling",
        "directional_simulation",
        "failure_probability",
    ],
)
def test_every_method_keeps_to_its_budget_and_counts_truly(method):
    solver = Counted(margin)
    for budget in (4, 40, 700, 20_000):
        solver.points = 0
        with warnings.catch_warnings(action="ignore", category=rel.ReliabilityWarning):
            result = getattr(rel, method)(
                rel.black_box(solver, vectorized=True), bar(), max_evaluations=budget, throw=False
            )
        assert result.evaluations == solver.points <= budget
    assert result.pf == close(special.ndtr(-BETA), max(0.01, 4 * float(getattr(result, "cov", 0))))


def test_a_scalar_function_runs_on_several_threads():
    threads, meeting = set(), threading.Barrier(3, timeout=30)

    def solver(x):
        if threading.get_ident() not in threads and len(threads) < 3:
            threads.add(threading.get_ident())
            meeting.wait()
        return math.log(x["r"] / x["s"])

    assert rel.form(rel.black_box(solver, workers=3), bar()).beta == close(BETA, 1e-5)


def test_a_given_gradient_saves_evaluations_and_a_wrong_one_is_caught():
    by_load = -1.0

    def gradient(x):
        return {"r": x["area"], "s": by_load}

    given = rel.form(rel.black_box(margin, gradient=gradient), bar())
    assert given.beta == close(BETA, 1e-6)
    assert given.evaluations < rel.form(rel.black_box(margin), bar()).evaluations
    by_load = -1.5
    with pytest.raises(rel.AnalysisError, match="gradient="):
        rel.form(rel.black_box(margin, gradient=gradient), bar())


def test_derivatives_pass_through_constants_and_distributions():
    by_area, by_load = jax.grad(lambda *numbers: rel.form(rel.black_box(margin), bar(*numbers)).beta, (0, 1))(1.0, 0.0)
    assert (by_area, by_load) == (close(1 / SPREAD, 2e-3), close(-1 / SPREAD, 2e-3))


def test_a_solver_that_rounds_needs_a_larger_step():
    def printed(x):
        return round(float(margin(x)), 3)

    assert rel.form(rel.black_box(printed, step=0.1), bar()).beta == close(BETA, 0.005)
    with pytest.raises(rel.AnalysisError, match="larger step="):
        rel.form(rel.black_box(printed), bar())


def test_what_goes_wrong_inside_is_named():
    def solver(x):
        return inside(x)

    for inside, kind, message in [  # noqa: B007
        (lambda x: x["load"], rel.AnalysisError, "raised KeyError"),
        (lambda x: x["r"] > x["s"], rel.ModelError, "Boolean"),
        (lambda x: np.array([x["r"], x["s"]]), rel.ModelError, r"shape \(2,\)"),
        (lambda x: None, rel.ModelError, "NoneType"),
        (lambda x: math.nan, rel.AnalysisError, "NaN"),
    ]:
        with pytest.raises(kind, match=message):
            rel.form(rel.black_box(solver), bar())


def test_a_traced_value_in_a_closure_is_refused():
    with pytest.raises(rel.ModelError, match="Pass it in the inputs"):
        jax.grad(lambda area: rel.form(rel.black_box(lambda x: x["r"] * area - x["s"]), bar()).beta)(1.0)


@pytest.mark.parametrize(
    "g",
    [
        lambda x: math.log(x["r"]),
        lambda x: np.log(x["r"]),
        lambda x: optimize.brentq(lambda y: y - x["r"], 0, 99),
        lambda x: float(f"{x['r']:.3f}"),
        lambda x: 1.0 if x["r"] > x["s"] else -1.0,
    ],
)
def test_an_unwrapped_function_is_pointed_to_black_box(g):
    with pytest.raises(rel.ModelError, match=r"rel\.black_box"):
        rel.failure_probability(g, bar())
