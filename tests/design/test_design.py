"""One file, and few shapes of problem, so that the tests share their compilations."""

import math
import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from matplotlib.figure import Figure
from scipy import stats
from scipy.optimize import brentq, fsolve, minimize_scalar
from scipy.special import ndtr, ndtri
from support import ROOT, close, expectation, lognormal, lognormal_above, slope

import jaxrel as rel

SPREAD = math.hypot(0.1, 0.2)


def margin(x):
    return x["strength"] * x["area"] - x["load"]


def bar(area):
    """Its β is ln(2 area) / SPREAD, and FORM is exact."""
    strength = rel.LogNormal(log_mean=math.log(300), log_std=0.1)
    return {"strength": strength, "load": rel.LogNormal(log_mean=math.log(150), log_std=0.2), "area": area}


def area_for(beta):
    return math.exp(beta * SPREAD) / 2


def target(**level):
    return rel.Target(rel.form, margin, bar, **level or {"beta": 3})


def itself(x):
    return x


def lightest(start=2.0, cost=itself, **options):
    return rel.optimize(cost, start, **{"constraints": target(), "check": False} | options)


def drawn(result):
    return rel.plot(result, ax=Figure().add_subplot())


@pytest.mark.parametrize(
    ("start", "bounds"),
    [(2, None), (1e-6, None), (1e6, None), (0, (0, None)), (5, (0.1, 5)), (50, (0.1, 5)), (-1, (-2, 4))],
)
def test_the_least_area_is_found_from_any_start(start, bounds):
    assert lightest(start, bounds=bounds).design == close(area_for(3), 1e-6)


def test_an_optimum_reports_its_constraint_its_history_and_its_check():
    result = lightest(constraints={"yield": target(pf=ndtr(-3))}, check=True)
    achieved = result.constraints["yield"]
    assert result.converged
    assert result.active == {"yield": True}
    assert achieved.value == close(3, 1e-7)
    assert achieved.multiplier == close(slope(area_for, 3.0), 1e-5)
    assert achieved.simulated_pf == close(ndtr(-3), 0.06)  # three times the check's c.o.v.
    assert not achieved.missed
    assert result.history.design[np.array([0, -1])] == close([2, area_for(3)], 1e-7)
    assert result.history.constraints["yield"] == close(np.log(2 * result.history.design) / SPREAD, 1e-6)
    assert "yield" in repr(result)
    assert drawn(result).get_lines()[0].get_ydata() == close(result.history.cost, 1e-12)


def test_a_bound_can_leave_a_target_inactive():
    result = lightest(3.0, bounds=(2, 5))
    assert (result.design, result.active, result.constraints.multiplier) == (2, False, 0)


@pytest.mark.parametrize("start", [0.05, 300.0])
def test_a_constraint_may_be_written_in_pf_even_where_that_is_flat(start):
    result = lightest(start, constraints=lambda area: ndtr(-3) - rel.form(margin, bar(area)).pf)
    assert result.design == close(area_for(3), 1e-6)


def test_a_target_out_of_reach_is_reported_with_the_nearest_design():
    with pytest.raises(rel.AnalysisError, match=r"cannot be met.*design = 0.5, where constraint reaches Pf = 0.5 "):
        lightest(bounds=(0.1, 0.5))
    result = lightest(bounds=(0.1, 0.5), throw=False)
    assert not result.converged
    assert np.isnan([result.design, result.cost]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 300.0, "max_evaluations": 2}, "Raise max_evaluations"),
        ({"start": -1.0}, "At design = -1, constraint fails: FORM"),
        ({"cost": jnp.negative, "max_evaluations": 60}, "can fall without end"),
    ],
)
def test_a_search_that_fails_says_why(options, message):
    with pytest.raises(rel.AnalysisError, match=message):
        lightest(**options)


def test_designs_at_which_a_constraint_has_no_value_are_stepped_around():
    assert lightest(3.0, constraints=lambda x: jnp.sqrt(x - 1) - 0.01).design == close(1.0001, 1e-8)


def test_a_rounded_cost_warns():
    with pytest.warns(rel.ReliabilityWarning, match="gradient was zero"):
        lightest(3.3, cost=jnp.ceil)


def test_a_constraint_of_the_wrong_sign_warns():
    with pytest.warns(rel.ReliabilityWarning, match="sign may be wrong"):
        lightest(constraints=lambda area: rel.form(margin, bar(area)).pf - 1e-3, bounds=(0.6, 5), check=True)


def test_the_check_finds_a_second_way_to_fail_that_form_misses():
    def inputs(gap):
        return {"gap": gap, "sway": rel.Normal(mean=0.01, std=1)}

    either_side = rel.Target(rel.form, lambda x: x["gap"] - jnp.abs(x["sway"]), inputs, beta=3)
    with pytest.warns(rel.ReliabilityWarning, match="misses its target"):
        result = lightest(constraints=either_side, check=True)
    assert result.constraints.missed
    assert result.constraints.simulated_pf == close(ndtr(-3) + ndtr(-3.02), 0.06)


def test_a_black_box_serves_as_the_limit_state():
    box = rel.black_box(lambda x: float(margin(x)))
    assert lightest(constraints=rel.Target(rel.form, box, bar, beta=3)).design == close(area_for(3), 1e-5)


def test_a_method_that_counts_failures_is_refused():
    with pytest.raises(rel.AnalysisError, match="no derivative"):
        lightest(constraints=rel.Target(rel.monte_carlo, margin, bar, beta=3))


@pytest.mark.parametrize("start", [2.0, 0.01])
def test_the_least_expected_cost_is_found_even_from_where_failure_is_certain(start):
    exact = minimize_scalar(lambda a: a + 1000 * ndtr(-math.log(2 * a) / SPREAD), bracket=(1, 1.2, 2), tol=1e-10)
    result = rel.optimize(lambda area: area + 1000 * rel.form(margin, bar(area)).pf, start, bounds=(0.01, 10))
    assert [result.design, result.cost] == close([exact.x, exact.fun], 1e-6)
    assert result.simulated_cost - result.design == close(exact.fun - exact.x, 0.06)


@given(st.tuples(*[st.floats(-8, 8)] * 4), st.tuples(*[st.floats(-2, 2)] * 2))
def test_the_optimum_depends_on_neither_the_units_nor_the_start(units, start):
    metre, inch, money, load = 10.0 ** np.array(units)
    result = rel.optimize(
        lambda d: money * (d["width"] / metre + 4 * d["depth"] / inch),
        {"width": metre * 10 ** start[0], "depth": inch * 10 ** start[1]},
        constraints=lambda d: load * (d["width"] / metre * d["depth"] / inch - 1),
        bounds=(0, None),
    )
    assert [result.design["width"] / metre, result.design["depth"] / inch] == close([2, 0.5], 1e-5)


@pytest.mark.parametrize(
    ("start", "bounds"),
    [
        ([5, 5], [(0, 1), (0, None)]),
        (np.array([5, 5]), ([0, 0], [1, None])),
        ({"a": 5, "b": 5}, {"a": (0, 1)}),
        ({"a": 5, "b": 5}, (0, {"a": 1})),
    ],
)
def test_bounds_are_read_by_variable_or_by_end(start, bounds):
    def sides(design):
        return jnp.hstack(jax.tree.leaves(design))

    result = rel.optimize(
        lambda d: sides(d)[0] + 4 * sides(d)[1], start, constraints=lambda d: sides(d).prod() - 1, bounds=bounds
    )
    assert jax.tree.structure(result.design) == jax.tree.structure(start)
    assert sides(result.design) == close([1, 1], 1e-7)


def test_a_start_at_a_maximum_is_left():
    assert rel.optimize(lambda x: -(x**2), 0, bounds=(0, 2)).design == 2


def test_a_symmetric_start_does_not_end_at_the_dearest_design_on_the_constraint():
    def both_fail(betas):
        return jnp.log(1e-4) - jnp.sum(jax.scipy.special.log_ndtr(-betas))

    result = rel.optimize(jnp.sum, np.array([2.0, 2.0]), constraints=both_fail, bounds=(0, 6))
    assert np.sort(result.design) == pytest.approx([0, -ndtri(2e-4)], abs=1e-7)


def test_a_budget_that_ends_at_an_untested_stationary_point_warns():
    with pytest.warns(rel.ReliabilityWarning, match="could rule out a cheaper design"):
        rel.optimize(lambda x: -(x**2), 0, bounds=(0, 2), max_evaluations=1)


def test_the_derivatives_of_an_optimum_match_finite_differences():
    def figures(t):
        """The sides are t^1.5 and t^0.5."""
        result = rel.optimize(
            lambda x: x[0] + t * x[1], np.array([5, 1]), constraints=lambda x: x[0] * x[1] - t**2, bounds=(0, None)
        )
        return jnp.append(result.design, result.cost)

    derivatives = jax.jvp(figures, (4.0,), (1.0,))[1]
    assert derivatives == close(slope(figures, 4.0), 1e-3)
    assert derivatives == close([3, 1 / 4, 6], 1e-5)


def test_one_impossible_row_does_not_end_a_batch():
    result = jax.vmap(lambda least: lightest(constraints=lambda x: x**2 - least, bounds=(0, 5)))(jnp.array([9.0, 99]))
    assert result.converged.tolist() == [True, False]
    assert result.design[0] == close(3, 1e-7)
    assert np.isnan(result.design[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "thick"}, "design: must be a number"),
        ({"start": {"wall": math.nan}}, "design.wall: must be finite"),
        ({"start": bar(1.0)}, "design: holds a distribution"),
        ({"start": np.ones(2)}, "cost: must return one number"),
        ({"cost": lambda a, b: a + b}, "cost: missing a required argument"),
        ({"cost": math.sqrt}, "cost: JAX cannot trace it"),
        ({"bounds": (5, 1)}, "bounds: .* low < high"),
        ({"start": {"wall": 1}, "bounds": {"wal": (0, 1)}}, 'Did you mean "wall"'),
        ({"start": np.ones(2), "bounds": ((0, 1), (2, 3))}, "two ways"),
        ({"constraints": [3]}, r"constraints\[0\]: must be a function"),
        ({"constraints": lambda a: a > 1}, "returns a Boolean"),
        ({"constraints": lambda a: rel.form(margin, bar(a))}, "returns a whole result"),
        ({"constraints": target(beta=[3, 4])}, r"the target has shape \(2,\)"),
        ({"check": "yes"}, "check: must be a whole number"),
    ],
)
def test_a_wrong_argument_is_named(options, message):
    with pytest.raises(rel.ModelError, match=message):
        lightest(**options)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((margin, bar(1.0)), {"beta": 3}, "a function of the design in place of the last"),
        ((margin,), {"beta": 3}, "missing a required argument: 'inputs'"),
        ((margin, bar), {"target_pf": 1e-3}, "unexpected keyword argument 'target_pf'"),
        ((margin, bar), {"beta": 3, "pf": 1e-3}, "either pf or beta"),
        ((margin, bar), {"pf": 3}, "between 0 and 1"),
    ],
)
def test_a_wrong_target_is_refused(arguments, options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.Target(rel.form, *arguments, **options)


@pytest.mark.parametrize("bounds", [np.array([0.1, 3]), (0, 1e6), (-5, 5), (1e-9, 1e9)])
def test_design_for_finds_the_size_within_any_bounds(bounds):
    assert rel.design_for(target(), bounds=bounds, check=False).design == close(area_for(3), 1e-6)


def test_design_for_finds_a_number_whose_rise_leads_to_failure():
    assert rel.design_for(lambda load: 9 - load**2, bounds=(0, 10)).design == close(3, 1e-7)


@pytest.mark.parametrize(
    ("constraint", "bounds", "message"),
    [
        (target(), (2, 3), "Every value that was tried is safer"),
        (target(), (0.1, 0.5), "out of reach"),
        (lambda x: 1 - (x - 3) ** 2, (1, 10), "Several values"),
        (lambda x: jnp.sign(x - 2) + x / 100, (1, 10), "may jump"),
    ],
)
def test_design_for_says_why_no_single_value_meets_the_target(constraint, bounds, message):
    with pytest.raises(rel.AnalysisError, match=message):
        rel.design_for(constraint, bounds=bounds)


def beam(live=2.0):
    return {
        "dead": rel.Normal(mean=3, std=0.3),
        "live": rel.Normal(mean=live, std=0.8),
        "strength": rel.Normal(mean=10, std=1),
    }


def bending(x):
    return x["strength"] - x["dead"] - x["live"]


BEAM_DESIGN_POINT = np.array([3, 2, 10]) + np.array([0.09, 0.64, -1]) * 5 / 1.73


def test_the_factors_of_normal_variables_are_one_plus_alpha_beta_cov():
    result = rel.partial_factors(bending, beam())
    assert [result.factors[name] for name in beam()] == close(BEAM_DESIGN_POINT / [3, 2, 10], 1e-7)
    assert "strength" in repr(result)
    assert [bar.get_width() + 1 for bar in drawn(result).patches] == close(sorted(result.factors.values()), 1e-12)


def test_a_nominal_value_may_be_a_number_or_a_fractile():
    factors = rel.partial_factors(bending, beam(), nominal={"live": 4}, fractiles={"strength": 0.05}).factors
    assert [factors[name] for name in beam()] == close(BEAM_DESIGN_POINT / [3, 4, stats.norm.ppf(0.05, 10)], 1e-7)


def test_a_mean_of_zero_has_no_factor():
    factors = rel.partial_factors(bending, beam(live=0.0)).factors
    assert [bool(np.isnan(factors[name])) for name in beam()] == [False, True, False]


@pytest.mark.parametrize(
    ("g", "options", "message"),
    [
        (bending, {"nominal": {"liv": 1}}, 'Did you mean "live"'),
        (bending, {"nominal": {"live": 0}}, "must not be zero"),
        (bending, {"fractiles": {"live": 98}}, "between 0 and 1"),
        (bending, {"fractiles": {"live": 0.98}, "nominal": {"live": 4}}, "Give one"),
        (rel.series(bending, lambda x: x["strength"]), {}, "is a system"),
    ],
)
def test_a_wrong_request_for_factors_is_refused(g, options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.partial_factors(g, beam(), **options)


def test_the_youn_and_choi_benchmark_reaches_its_published_optimum():
    model = runpy.run_path(str(ROOT / "models" / "youn_choi.py"))
    result = model["solve"](check=False)
    assert result.cost == close(7.269, 0.005)
    assert result.active == {"g1": True, "g2": True, "g3": False}
    assert result.constraints["g3"].value == close(4.436, 0.005)

    # β = 2 where the least margin on the circle of two standard deviations is zero.
    angles = np.linspace(0, 2 * np.pi, 20_000)
    circle = 2 * 0.6 * np.array([np.cos(angles), np.sin(angles)])
    means = fsolve(lambda means: [model[g](means[:, None] + circle).min() for g in ("g1", "g2")], [3.5, 3.5])
    assert result.design == close(means, 1e-6)


def riser_pf(wall):
    """Paris' law in closed form. The coefficient and the cube of the bias are one lognormal variable."""
    stress = 5 * (324**4 - 284**4) / (324**4 - (324 - 2 * wall) ** 4)
    y = 1.12 / math.sqrt(1 + 1.464 * 0.2**1.65)
    median = lognormal(2.5e-13, 0.5, 0) * lognormal(1, 0.15, 0) ** 3
    spread = math.sqrt(math.log1p(0.5**2) + 9 * math.log1p(0.15**2))
    shrinkage = 0.5 * median * (y * stress * math.sqrt(math.pi)) ** 3 * math.gamma(4) * 4e6 * 25

    def given(u, v):
        return lognormal_above(1.2, 0.8, (lognormal(wall, 0.1, u) ** -0.5 + shrinkage * np.exp(spread * v)) ** -2)

    return expectation(given, 2)


def test_the_riser_wall_is_the_one_that_quadrature_gives():
    result = runpy.run_path(str(ROOT / "models" / "riser_wall.py"))["solve"](check=False)
    assert result.design == close(brentq(lambda wall: math.log(riser_pf(wall) / 1e-4), 20, 30, xtol=1e-4), 1e-3)
    assert result.active == {"fatigue": True}
