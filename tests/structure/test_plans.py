import json

import numpy as np
from scipy.stats import norm
from support import ROOT, close, lognormal, plate, shrinkage

import jaxrel as rel
from benchmarks.imp_marl import with_true_cracks
from jaxrel.cases.as_json import as_json
from jaxrel.report.page import render
from jaxrel.structure.policy import Even


def test_an_adaptive_plan_costs_what_it_says_on_true_cracks_and_beats_even_intervals(tmp_path, optimized):
    text = (ROOT / "models" / "four-of-five.toml").read_text().replace("hot_spots = 5", "hot_spots = 2")
    (tmp_path / "case.toml").write_text(
        text.replace("life = 30", "life = 12").replace("mean = 70", "mean = 110")
        + "[analysis]\ntimes = [12]\ncov = 0.05\n"
    )
    result = rel.run(tmp_path / "case.toml")
    plan, options = result.plan, {"count": 2, "tolerates": 1, "years": 12, "stress": 110, "histories": 100_000}
    policies = plan._policy, Even(int(plan.even_interval), 2, 12), Even(99, 2, 12)
    for policy, cost, error in zip(
        policies,
        (plan.cost, plan.even_cost, plan.cost_without),
        (plan.cost_error, plan.even_cost_error, plan.cost_without_error),
        strict=True,
    ):
        simulated, scatter = with_true_cracks(policy, **options)
        assert abs(cost - simulated) < 3 * np.hypot(error, scatter) < 0.3 * cost
    assert plan.cost < plan.even_cost - 3 * np.hypot(plan.cost_error, plan.even_cost_error)
    assert json.loads(as_json(result))["plan"]["inspect_now"] == []
    assert "inspect at" in render(result)


def test_a_single_component_meets_a_yearly_target_by_a_rule_that_reads_sizes():
    part = plate(rel.LogNormal(mean=1, cov=0.5), 20, rel.LogNormal(mean=3e-13, cov=0.4), 60)
    technique = rel.Technique(rel.ExponentialPOD(2), sizing_std=0.5, cost=1)
    plan = rel.plan_inspections(part, life=7, techniques=technique, target_pf=1e-4, repair_cost=10, adaptive=True)
    assert plan.annual_pf.max() <= 1e-4 < plan.annual_pf_without.max() / 4
    assert plan.cost < plan.even_cost
    assert any(row[2].startswith("measured") for row in plan.rule)


def test_the_value_of_an_inspection_counts_what_it_tells_of_another_hot_spot():
    """Two plates have one known flaw, and one rate of growth. Only the first can bring the structure down."""
    part = plate(2, 20, rel.Shared("c", rel.LogNormal(mean=3e-13, cov=0.4)), 60)
    structure, pod = rel.Structure(part, 2, collapse={1: 1, 2: 0}), rel.LogLogisticPOD(a50=3, a90=3.2)
    prices = {"failure_cost": 100, "repair_cost": 10, "repaired_size": 0.01}
    found = rel.rank_inspections(structure, life=13, now=4, technique=pod, costs={1: 9, 2: 1}, budget=5, **prices)

    shrink = shrinkage(lognormal(3e-13, 0.4, u := np.linspace(-6, 6, 20_001)), 60, 1)
    life = (2**-0.5 - 20**-0.5) / shrink
    weights = norm.pdf(u) * (life > 4) / np.sum(norm.pdf(u) * (life > 4))
    seen = 1 / (1 + (np.maximum(2**-0.5 - 4 * shrink, 0.1) ** -2 / 3) ** (-np.log(9) / np.log(3.2 / 3)))
    before, *after = (
        min(100 * (weights * each) @ (life <= 13), 10 * weights @ each) for each in (1 + 0 * u, seen, 1 - seen)
    )
    assert abs(found.values["2"] - (before - sum(after))) < 3 * found.errors["2"] + 0.02 * before
    assert (found.chosen, found.values["2"] > 0.2 * before, found.cost_without) == (("2",), True, close(before, 0.1))
