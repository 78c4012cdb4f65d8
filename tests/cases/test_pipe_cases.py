"""Cases of pipes, of profiles from a table, and of fracture alone."""

import json

import numpy as np
import pytest
from support import ROOT, close
from typer.testing import CliRunner

import jaxrel as rel
from jaxrel.cli.main import app
from jaxrel.report.page import render

ALONE = """
units = { length = "mm", stress = "MPa" }

[component]
initial_size = 5
geometry = { kind = "surface-crack", thickness = 20, aspect = 0.25 }
stress = { kind = "extreme", value = 100, profile = { table = "wall.csv", stress = 50 } }
fracture = { kind = "brittle", toughness = 620.8 }
"""
THROUGH = """
units = { length = "mm", stress = "MPa", time = "year" }
service = { life = 5 }
analysis = { times = [5] }
inspections = [{ time = 0, proof_load = 20 }]

[component]
initial_size = 10
critical_size = 150
geometry = { kind = "through-wall-crack", thickness = 20, diameter = 440, orientation = "axial", load = "pressure" }
growth = { kind = "paris", c = 3e-13, m = 3 }
cycles = { kind = "constant", range = 2, mean = 7, rate = 365 }
stress = { kind = "extreme", value = 8 }
fracture = { kind = "brittle", toughness = 4234.9 }
"""
LINE = ROOT / "models" / "hydrogen-line.toml"


def saved(folder, text):
    (folder / "wall.csv").write_text("Depth (mm),Stress (MPa)\n0,50\n10,0\n20,-50\n")
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


def test_the_life_of_the_axial_flaw():
    assert rel.run(rel.load_case(ROOT / "models" / "axial-flaw.toml")).deterministic.life == close(571.0, 1e-3)


def test_fracture_alone_under_a_profile_from_a_table(tmp_path):
    """K under 100 (1 − 2x/t) is 9.8151 MPa√m, or 310.4 MPa√mm, which is half the toughness."""
    result = rel.run(rel.load_case(saved(tmp_path, ALONE)))
    assert result.deterministic.path.reserve == close(2, 1e-4)
    assert "The flaw stands, with a reserve factor of 2 on the stress" in render(result)


def test_a_proof_test_of_a_case_with_nothing_random(tmp_path):
    """K at a half length of 60 is 133.92 MPa√m under the test, which is the toughness."""
    printed = CliRunner().invoke(app, ["run", str(saved(tmp_path, THROUGH)), "--json"])
    tests = json.loads(printed.stdout)["proof_tests"]
    assert (tests["pf"], tests["flaw"]) == ([0], close([60], 1e-4))


@pytest.mark.usefixtures("optimized")
def test_the_hydrogen_line_runs_with_its_record_and_its_hydrotest():
    result = rel.run(LINE)
    found = result.assessment
    assert found.converged
    assert found.pf[0] < 1e-4 < 1e-3 < found.proof_tests.pf[0]
    assert found.breakthrough.leak < 0.01 * found.breakthrough.rupture
    assert np.all(found.proof_tests.life > 30)
    assert "and a rupture" in " ".join(str(result).split())


def test_a_stress_that_is_given_as_a_pressure_is_doubted(tmp_path):
    text = THROUGH.replace("range = 2,", "range = 200,").replace(
        '"paris", c = 3e-13, m = 3', '"hydrogen", pressure = 8'
    )
    with pytest.warns(rel.ReliabilityWarning) as said:
        rel.load_case(saved(tmp_path, text))
    for doubt in (
        "cycles: a pressure of 107 MPa is a hoop stress of 1124",
        "growth.pressure: is the highest of the gas",
    ):
        assert any(doubt in str(each.message) for each in said)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (THROUGH.replace(', load = "pressure"', ""), "component.geometry.load: this key is missing"),
        (THROUGH.replace("proof_load = 20", "proof_load = 7"), "inspections.1.proof_load: is under the load in"),
        (THROUGH.replace("service = { life = 5 }", ""), "service: this table is missing"),
        (ALONE.replace("thickness = 20", "thickness = 25"), "component.stress.profile: its depths end before"),
    ],
)
def test_a_bad_case_is_refused_by_its_key(tmp_path, text, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.load_case(saved(tmp_path, text))
