import math
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import numpyro
import polars as pl
import pytest
from scipy import stats
from support import close
from threadpoolctl import threadpool_limits

import jaxrel as rel

PAIR = {"a": rel.Normal(mean=0, std=1), "b": rel.Normal(mean=0, std=1)}
PLANE_PF = stats.norm.sf(3)


@pytest.fixture(autouse=True)
def _one_thread():
    """The matrices are small, and idle threads would spin on a core that other tests need."""
    with threadpool_limits(1):
        yield


def plane(x):
    return 3 - 0.6 * x["a"] - 0.8 * x["b"]


def four_branch(x):
    along, across = (x["a"] + x["b"]) / math.sqrt(2), x["a"] - x["b"]
    return min(3 + 0.1 * across**2 - abs(along), 7 / math.sqrt(2) - abs(across))


class Counted:
    """A solver that remembers its calls, and is interrupted at one of them."""

    def __init__(self, function=plane, interrupted_at=None):
        self.function, self.interrupted_at, self.points = function, interrupted_at, []

    def __call__(self, x):
        if len(self.points) == self.interrupted_at:
            self.interrupted_at = None
            raise KeyboardInterrupt
        self.points.append((x["a"], x["b"]))
        return self.function(x)


def holds(result, pf):
    return result.interval[0] <= pf <= result.interval[1]


def test_the_four_branch_system_takes_under_a_hundred_calls():
    solver = Counted(four_branch)
    result = rel.active_learning(solver, PAIR)
    assert result.converged
    assert result.pf == close(2.2228e-3, 0.05)
    assert result.evaluations == len(solver.points) == len(result.calls["margin"]) <= 100


def test_it_reaches_a_pf_of_1e_7_with_the_importance_of_form():
    inputs = {
        "load": rel.LogNormal(log_mean=0, log_std=0.3),
        "strength": rel.LogNormal(log_mean=1.88, log_std=0.2),
        "idle": PAIR["a"],
    }
    variances = np.array([0.3, 0.2]) ** 2
    result = rel.active_learning(lambda x: x["strength"] - x["load"], inputs)
    assert result.pf == close(stats.norm.sf(1.88 / variances.sum() ** 0.5), 0.05)
    assert result.importance["load"] == pytest.approx(variances[0] / variances.sum(), abs=0.02)


def test_a_life_that_spans_many_orders_of_magnitude_is_not_extrapolated():
    result = rel.active_learning(lambda x: math.exp(3 * (2 + plane(x))) - 1, PAIR)
    assert result.pf == close(stats.norm.sf(5), 0.1)


def test_a_way_to_fail_that_the_first_calls_give_no_sign_of_is_flagged():
    with pytest.warns(rel.ReliabilityWarning, match="Raise max_evaluations"):
        result = rel.active_learning(
            lambda u: min(3 - u[0], 100 * (3 + u[1:].sum() / 5**0.5)),
            rel.Normal(mean=np.zeros(6), std=1),
            max_evaluations=70,
            batch=8,
        )
    assert not result.converged


def test_a_short_budget_is_kept_and_its_doubt_is_in_the_interval():
    with pytest.warns(rel.ReliabilityWarning, match=r"made 16 calls and reached a c\.o\.v"):
        result = rel.active_learning(four_branch, PAIR, max_evaluations=16)
    assert not result.converged
    assert holds(result, 2.2228e-3)
    assert result.interval[1] > 2 * result.interval[0]


def test_each_member_of_a_system_has_its_own_surrogate_and_units():
    result = rel.active_learning(rel.parallel(lambda x: 2 - x["a"], rel.black_box(lambda x: 1e6 * (3 - x["b"]))), PAIR)
    assert result.pf == close(stats.norm.sf(2) * stats.norm.sf(3), 0.05)
    assert set(result.calls["member"]) == {1, 2}


def test_workers_run_side_by_side():
    together, started = threading.Barrier(3, timeout=30), iter(range(10**6))

    def solver(x):
        if next(started) < 3:
            together.wait()
        return plane(x)

    assert rel.active_learning(rel.black_box(solver, workers=3), PAIR).pf == close(PLANE_PF, 0.05)


def test_a_vectorized_solver_gets_a_batch_of_distinct_points_in_each_round():
    batches = []

    def solver(x):
        batches.append(len(set(x["a"])))
        assert x["level"].shape == x["a"].shape
        return x["level"] - x["a"] + 0.3 * np.sin(2 * x["b"])

    with ThreadPoolExecutor(1) as pool:
        rel.active_learning(rel.black_box(solver, vectorized=True, workers=pool), PAIR | {"level": 3.0}, batch=5)
    assert batches[1:3] == [5, 5]


def test_a_file_loses_no_call_to_an_interrupt_and_a_finished_run_needs_no_more(tmp_path):
    solver, file = Counted(interrupted_at=7), tmp_path / "calls.csv"
    with pytest.raises(KeyboardInterrupt) as stopped:
        rel.active_learning(solver, PAIR, file=file)
    assert pl.read_csv(file).select("a", "b").rows() == solver.points
    assert len(stopped.value.calls["margin"]) == 7

    resumed = rel.active_learning(solver, PAIR, file=file)
    assert len(set(solver.points)) == len(solver.points) == 7 + resumed.evaluations
    assert resumed.pf == close(PLANE_PF, 0.05)
    again = rel.active_learning(solver, PAIR, file=file, calls=resumed)
    assert (again.evaluations, len(again.calls["margin"])) == (0, len(solver.points))
    assert again.pf == close(resumed.pf, 1e-3)


def test_a_line_that_a_crash_cut_short_is_dropped(tmp_path):
    file = tmp_path / "calls.csv"
    file.write_text("a,b,margin\n0.0,0.0,3.0\n1.0,1.0,1")
    with pytest.warns(rel.ReliabilityWarning, match="cut short"):
        result = rel.active_learning(plane, PAIR, file=file)
    table = pl.read_csv(file)
    assert table["margin"].to_numpy() == pytest.approx(plane(table).to_numpy())
    assert len(table) == 1 + result.evaluations


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,c,wall,margin\n", "made for other inputs"),
        ("a,b,wall,margin\n0,0,12.0,3\n", "wall = 12.0, but the inputs now have 14.0"),
        ("a,b,wall,margin\n0,x,14.0,3\n", "line 2 is not a call"),
        ("my notes", "made for other inputs"),
    ],
)
def test_a_file_for_other_inputs_is_refused_and_left_as_it_is(tmp_path, text, message):
    solver, file = Counted(), tmp_path / "calls.csv"
    file.write_text(text)
    with pytest.raises(rel.ModelError, match=message):
        rel.active_learning(solver, PAIR | {"wall": 14}, file=file)
    assert (file.read_text(), solver.points) == (text, [])


def test_a_result_for_another_design_is_refused():
    result = rel.active_learning(lambda x: x["level"] - x["a"], {"a": PAIR["a"], "level": 3})
    with pytest.raises(rel.ModelError, match=r"level = 3\.0, but the inputs now have 4\.0"):
        rel.active_learning(lambda x: x["level"] - x["a"], {"a": PAIR["a"], "level": 4}, calls=result)


def test_a_table_of_the_users_own_serves_other_distributions():
    a, b = np.random.default_rng(0).uniform(-1, 6, (2, 40))
    table = pl.DataFrame({"run": ["first"] * 40, "a": a, "b": b, "margin": np.log(5.0) - np.log(np.abs(a))})
    with pytest.warns(rel.ReliabilityWarning, match=f"{np.sum(a <= 0)} of 40 calls at values that the inputs cannot"):
        result = rel.active_learning(
            lambda x: math.log(5 / x["a"]), PAIR | {"a": rel.LogNormal(log_mean=0.7, log_std=0.3)}, calls=table
        )
    assert result.pf == close(stats.norm.sf((math.log(5) - 0.7) / 0.3), 0.05)
    assert result.evaluations < 11


def test_a_numpyro_model_serves_as_the_inputs_and_resumes():
    def model():
        numpyro.sample("b", rel.Normal(mean=numpyro.sample("a", rel.Normal(mean=0, std=0.6)), std=0.8))

    result = rel.active_learning(lambda x: 3 - x["b"], model)
    assert result.pf == close(PLANE_PF, 0.05)
    assert rel.active_learning(lambda x: 3 - x["b"], model, calls=result).evaluations == 0


def test_a_call_that_fails_by_mishap_is_tried_again():
    count = iter(range(10**6))

    def solver(x):
        if next(count) % 5 == 1:
            raise OSError("no licence")
        return plane(x)

    with pytest.warns(rel.ReliabilityWarning, match="no licence"):
        result = rel.active_learning(solver, PAIR)
    assert result.converged
    assert result.pf == close(PLANE_PF, 0.05)


def test_a_region_with_no_margin_is_counted_as_failed_and_flagged():
    with pytest.warns(rel.ReliabilityWarning, match="counts the region around them as failed"):
        result = rel.active_learning(lambda x: 3 - x["a"] if x["b"] < 2.5 else math.nan, PAIR)
    assert not result.converged
    assert result.interval[0] < PLANE_PF < 0.9 * result.pf  # safe in the lower end, and failed in Pf


def test_a_solver_that_always_raises_gives_no_estimate():
    with pytest.raises(rel.AnalysisError, match="KeyError"):
        rel.active_learning(lambda x: x["c"], PAIR)
    result = rel.active_learning(lambda x: x["c"], PAIR, throw=False)
    assert np.isnan(result.pf)
    assert not result.converged


def test_a_limit_state_that_never_fails_is_flagged():
    with pytest.warns(rel.ReliabilityWarning, match="saw no failure"):
        assert not rel.active_learning(lambda x: 1 + x["a"] ** 2, PAIR).converged


@pytest.mark.parametrize(
    ("g", "options", "message"),
    [
        (lambda x: x["a"] > 3, {}, "Boolean"),
        (lambda a, b: a - b, {}, "one argument"),
        (plane, {"calls": {"a": [0.0], "margin": [1.0]}}, 'no column "b"'),
        (plane, {"calls": {"a": [0.0], "b": [0.0, 1.0], "margin": [1.0]}}, "one length"),
        (plane, {"calls": "calls.csv"}, "use file="),
        (plane, {"file": "no/such/folder/calls.csv"}, "cannot be used"),
        (plane, {"batch": 0}, "batch"),
    ],
)
def test_bad_input_is_named(g, options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.active_learning(g, PAIR, **options)


@pytest.mark.parametrize("transformation", [jax.grad, jax.jit])
def test_tracing_is_refused(transformation):
    with pytest.raises(rel.AnalysisError, match="no derivative and cannot run under jit"):
        transformation(lambda level: rel.active_learning(lambda x: level - x["a"], PAIR).pf)(3.0)


def test_the_missing_extra_is_named_before_any_call(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    solver = Counted()
    with pytest.raises(ImportError, match=r"jaxrel\[surrogate\]"):
        rel.active_learning(solver, PAIR)
    assert solver.points == []
