import json

import pytest
from support import ROOT, close

import jaxrel as rel
from jaxrel.cases.as_json import as_json
from jaxrel.cases.summary import case_text
from jaxrel.report.page import render

PLATE = (ROOT / "models" / "inspected-plate.toml").read_text()
PLAN = '\n[plan]\npod = { kind = "exponential", mean = 2 }\n'


def loaded(tmp_path, text):
    (tmp_path / "case.toml").write_text(text)
    return rel.load_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("time = 2e6", "time = 6e6", "inspections.2.time: puts it after the life"),
        ("found = true", "found = false", "inspections.2.measured: a crack that was not found"),
        ("measured = 3.0", "measured = -3.0", "inspections.2.measured: must be finite and not negative"),
        ("found = false", 'found = "no"', "inspections.1.found: must be true or false"),
        ("found = false", "", "inspections.1: it has no finding"),
        ("found = false", "found = false\nevery = 1e6\ncount = 9", "inspections.1.count: puts it after the life"),
        ("sizing_std = 0.5", "sizing_std = 0.5" + PLAN, "plan.target_pf: this is missing"),
        ("sizing_std = 0.5", "sizing_std = 0.5" + PLAN + "target_pf = 1e-3", "plan: it needs a year"),
        ("sizing_std = 0.5", "sizing_std = 0.5" + PLAN + "failure_cost = 9", "plan.cost: each technique needs one"),
        ("sizing_std = 0.5", 'sizing_std = 0.5\n[analysis]\ncompare = ["fpi"]', "analysis.compare: the classical"),
    ],
)
def test_a_wrong_entry_is_named(tmp_path, old, new, message):
    with pytest.raises(rel.ModelError, match=message):
        loaded(tmp_path, PLATE.replace(old, new))


def test_acceptance_says_that_it_ignores_the_inspections(tmp_path):
    with pytest.warns(rel.ReliabilityWarning, match="no account of"):
        case = loaded(tmp_path, PLATE + "\n[acceptance]\nsize = 2\n")
    assert "inspections.2.measured" in case_text(case)


@pytest.mark.usefixtures("optimized")
def test_the_inspected_plate_runs_as_it_is():
    result = rel.run(ROOT / "models" / "inspected-plate.toml")
    document = json.loads(as_json(result))
    assert document["pf"][-1] == close(0.1835, 0.015)
    assert document["findings"]["times"] == [1e6, 2e6]
    assert "What the inspections showed" in render(result)


@pytest.mark.usefixtures("optimized")
def test_a_case_is_calibrated_and_then_planned():
    result = rel.run(ROOT / "models" / "inspected-riser.toml")
    document = json.loads(as_json(result))
    assert result.case.component.initial_size.mean == close(0.5 * document["calibration"]["factor"], 1e-9)
    assert document["plan"]["annual_pf"] == close([0.98e-3] * len(result.plan.times), 0.03)
    page = render(result)
    assert f"({float(result.plan.times[0]) - 10:.4g} years from now)" in page
    assert "Given the findings and no further inspection" in page
