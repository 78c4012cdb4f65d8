import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from support import ROOT
from typer.testing import CliRunner

from jaxrel.cli.main import app

STUDY = runpy.run_path(str(ROOT / "inference" / "growth_calibration.py"))


@pytest.fixture(autouse=True)
def _with_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = ",".join(["a_mm", *(f"$panel {number}" for number in range(20))])
    np.savetxt("panels.csv", np.column_stack(STUDY["simulate"](20)), "%.1f", ",", header=header, comments="")


def fit(options):
    return CliRunner().invoke(app, ["fit", "growth", "panels.csv", *options.split()], catch_exceptions=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--stress-range -5", "--stress-range: must be positive"),
        ("--stress-range 48,3", "--stress-range must be a number"),
        ("--geometry center", "The choices are: constant, centre-crack"),
        ("--geometry edge-crack", "--width: goes with"),
        ("--geometry centre-crack --width -1", "width: must be positive"),
        ("--geometry centre-crack --width 0.1524", "--geometry: a crack of 49.8 does not fit"),
        ("--k-table missing.csv", "missing.csv: "),
        ("--check nobody", "--check: unknown specimen"),
        ("--size depth", 'panels.csv: has no column "depth"'),
    ],
)
def test_bad_input_names_its_cause(options, message):
    result = fit(options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_the_simulated_panels_give_their_truth_by_a_table_of_k():
    sizes = np.linspace(8, 50, 43)
    k = np.sqrt(np.pi * sizes / np.cos(np.pi * sizes / STUDY["WIDTH"]))
    np.savetxt("k.csv", np.column_stack([sizes, k]), delimiter=",", header="size,k", comments="")
    found = json.loads(fit("--stress-range 48.28 --k-table k.csv --draws 400 --json --plot fit.png").stdout)
    for name, value in STUDY["TRUTH"].items():
        low, high = found["intervals"][name]
        assert found[name] == pytest.approx(value, abs=high - low)
    assert (len(found["check"]["lives"]), found["warnings"]) == (10, [])
    assert Path("fit.png").stat().st_size


def test_chains_that_have_not_mixed_fail_the_command():
    result = fit("--draws 8 --check none")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "have not mixed" in result.stderr
