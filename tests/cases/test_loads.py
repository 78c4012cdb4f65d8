import json

import numpy as np
import pytest
from scipy import special
from support import RISER, close

import jaxrel as rel
from jaxrel.cases.as_json import as_json
from jaxrel.cases.summary import case_text
from jaxrel.report.page import render

FATIGUE = """
[units]
stress = "ksi"
time = "year"
[service]
life = 10
[analysis]
times = [10]
[fatigue.curve]
kind = "aashto"
detail = "E"
[fatigue.cycles]
kind = "spectrum"
method = "narrow-band"
exposure = 1e6
spectrum = { kind = "table", table = "psd.csv", frequency = "hertz", sides = "one" }
"""
DAMAGE = 10 * 1e6 * np.sqrt(7 / 3) * (2 * np.sqrt(2 * 4)) ** 3 * special.gamma(2.5) / 11e8


@pytest.fixture
def load(tmp_path):
    def load(text, table="f [Hz];PSD\n2,0;4\n1,0;4\n"):
        (tmp_path / "psd.csv").write_text(table)
        (tmp_path / "case.toml").write_text(text)
        return rel.load_case(tmp_path / "case.toml")

    return load


def test_an_sn_case_from_a_spectrum_in_a_file_gives_its_damage(load):
    result = rel.run(load(FATIGUE))
    assert json.loads(as_json(result))["damage"] == close([DAMAGE], 1e-9)
    assert f"Miner's sum by 10 years is {DAMAGE:.3g}, which reaches the capacity." in str(result)
    assert "CivilPy" in render(result)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (', frequency = "hertz"', "", "fatigue.cycles.spectrum.frequency: this key is missing"),
        ('"hertz"', '"omega"', "heading says otherwise"),
        (', sides = "one"', "", "sides: this key is missing"),
        ('stress = "ksi"', "", r"Add stress to \[units\]"),
        ("exposure = 1e6", "", "exposure: this key is missing"),
        ("[analysis]", "[acceptance]\n[analysis]", "no flaw to accept"),
    ],
)
def test_what_would_be_guessed_is_refused(load, old, new, message):
    with pytest.raises(rel.ModelError, match=message):
        load(FATIGUE.replace(old, new))


def test_a_simulated_source_in_a_sum(load):
    cycles = """
    [component.cycles]
    kind = "sum"
    [[component.cycles.parts]]
    kind = "constant"
    range = 50
    end = 1
    [[component.cycles.parts]]
    kind = "simulated"
    step = 0.02
    exposure = 1000
    points = 100000
    [component.cycles.parts.process]
    kind = "translation"
    marginal = { distribution = "gumbel", mean = 50, std = 5 }
    correlation = { kind = "squared-exponential", length = 0.5 }
    """
    case = load(RISER[: RISER.index("[component.cycles]")] + cycles)
    record = case.component.cycles.parts[1]
    assert record.counts.sum() / record.duration == close(1000 * np.sqrt(6) / 0.5 / (2 * np.pi), 0.1)
    assert "cycles.parts.0.end" in case_text(case)


def test_a_density_in_another_unit_of_stress_is_refused(load):
    with pytest.raises(rel.ModelError, match="is in MPa, but the case is in ksi"):
        load(FATIGUE, "f [Hz],PSD [MPa^2/Hz]\n1,4\n2,4\n")
