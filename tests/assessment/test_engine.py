"""What the engine promises: a model is compiled once, stands once in each loop, and answers alike both ways."""

import json
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT, close, plate, riser

import jaxrel as rel
from jaxrel.assessment.model import limit_state
from jaxrel.cases.as_json import as_json
from jaxrel.core.tracing import inner_programs


def copies(jaxpr):
    """Of the model in a program, each of which XLA compiles on its own."""
    return sum(
        1 if equation.params.get("name") == "_at" else sum(map(copies, inner_programs(equation)))
        for equation in jaxpr.eqns
    )


@pytest.fixture
def traces(monkeypatch):
    """A list with an entry for each time that the margins of a component are traced."""
    seen, margins = [], limit_state.margins
    monkeypatch.setattr(limit_state, "margins", lambda *args: seen.append(1) or margins(*args))
    return seen


def test_every_question_on_a_model_shares_one_kernel(traces):
    component = plate(rel.Weibull(mean=1, cov=0.5), 20, rel.LogNormal(mean=3e-13, cov=0.4), rel.Gumbel(mean=40, std=2))
    rel.assess(component, times=np.linspace(1, 25, 40))
    rel.assess(component, times=3, cov=4e-4)  # on a finer grid
    rel.acceptable_flaw(component, life=25, target_pf=1e-6, elasticities=True)
    rel.acceptable_flaw(component, life=25, target_pf=1e-4, basis="flaw")
    rel.assess_deterministic(component, life=25, characteristic={"growth.c": 97.7})
    assert len(traces) == 1


def test_the_number_of_times_and_of_inspections_compiles_nothing(compilations):
    def assess(count):
        looks = [rel.Inspection(1 + i, pod=rel.ExponentialPOD(mean=2), found=False) for i in range(count)]
        rel.assess(riser(), times=np.linspace(10, 25, count), inspections=looks, cov=0.05)
        rel.assess(riser(), times=np.linspace(10, 25, count))

    assess(1)
    with compilations() as seen:
        assess(5)
    assert seen == []


def test_under_jit_the_model_stands_once_in_each_loop_whatever_the_number_of_times():
    program = jax.make_jaxpr(lambda scale, times: rel.assess(riser(scale), times=times).pf)(5.0, np.linspace(1, 25, 7))
    # Directions, the pilot and its slopes, rays and theirs, the search, scouts, lines, and the design point.
    assert 0 < copies(program.jaxpr) <= 9


def test_form_has_its_second_derivatives():
    def beta(medians):
        return rel.form(lambda x: x[0] - x[1], rel.LogNormal(log_mean=jnp.log(medians), log_std=[0.3, 0.4])).beta

    # β is ln(r / s) / 0.5.
    assert jax.hessian(beta)(np.array([5.0, 2.0])) == pytest.approx(np.diag([-2 / 25, 2 / 4]), abs=1e-8)


@pytest.mark.usefixtures("optimized")
def test_the_whole_girth_weld_meets_its_reference_values(tmp_path, traces):
    """They are from an independent sum over every class of the histograms, which is good to about 1.5 %."""
    shutil.copytree(ROOT / "models" / "riser-girth-weld", tmp_path / "riser-girth-weld")
    text = (ROOT / "models" / "riser-girth-weld.toml").read_text(encoding="utf-8")
    (tmp_path / "weld.toml").write_text(text.replace("15, 20, 30, 50, 75, 100, 150", "15, 50, 150"), encoding="utf-8")
    found = json.loads(as_json(rel.run(tmp_path / "weld.toml")))
    assert (found["converged"], found["pf"][-1]) == (True, close(1.315e-4, 0.03))
    for kind, heights in (("deterministic", [2.565, 1.853, 1.523]), ("probabilistic", [1.113, 0.788, 0.675])):
        assert 0.5 + np.array(found["chart"][kind]["outer"]["exact"]) == close(heights, 0.03)
    assert len(traces) == 4  # the weld, and the chart's three flaws
