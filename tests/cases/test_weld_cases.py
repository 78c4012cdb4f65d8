import hashlib
import json
import re
import tomllib

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.special import ndtri
from support import RISER, ROOT, close, lognormal
from typer.testing import CliRunner
from weld_oracle import grown, surface_k

import jaxrel as rel
from jaxrel.cases.as_json import as_json
from jaxrel.cases.load import build_case
from jaxrel.cli.main import app
from jaxrel.report.page import render
from jaxrel.report.walks import cracks_of, walks

GIRTH_WELD = ROOT / "models" / "riser-girth-weld.toml"
CERTAIN = """
units = { length = "mm", stress = "MPa", time = "year" }
service = { life = 25, life_factor = 4 }
acceptance = { sizing_allowance = 0.5 }
chart = { lengths = [20, 80], flaws = [{ name = "<b>$cap$" }] }

[component]
initial_size = 1
critical_size = 20
geometry = { kind = "surface-crack", thickness = 25, aspect = 0.3 }
growth = { kind = "paris", c = 2e-13, m = 3 }
cycles = { kind = "histogram", table = "ranges.csv" }
stress = { kind = "extreme", value = 220 }
fracture = { kind = "option-1", yield_strength = 450, tensile_strength = 535, modulus = 207000, toughness = 1500 }
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "ranges.csv").write_text("range,count\n30,100000\n")
    (tmp_path / "weld.toml").write_text(CERTAIN)
    return tmp_path / "weld.toml"


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)))


def way(depth, final):
    return grown(lambda a, c: 2e-8 * (30 * surface_k(a, c, 25)) ** 3, depth, depth / 0.3, final)


def test_a_case_with_no_distributions_gives_a_life_a_limit_a_chart_and_a_report_to_check(path):
    files = [path.with_suffix(suffix) for suffix in (".csv", ".png", ".html")]
    run = command("run", path, "--json", "--chart", files[0], "--chart", files[1], "--report", files[2])
    assert (run.exit_code, "warning" in run.stderr) == (0, False)
    document = json.loads(run.stdout, parse_constant=pytest.fail)
    found, heights = document["deterministic"], document["chart"]["deterministic"]["<b>$cap$"]["heights"]
    assert (found["mode"], found["pf"], document["acceptance"], set(document["pf"])) == ("overload", None, None, {0})
    assert (found["life"], found["critical_length"] / 2) == close(way(1, found["critical_size"]), 0.002)
    assert found["size"] == close(found["largest"] - 0.5, 1e-12)
    assert files[0].read_text().splitlines()[1:] == [f"20,{heights[0]:g}", f"80,{heights[1]:g}"]
    assert files[1].read_bytes().startswith(b"\x89PNG")
    page = files[2].read_text()
    assert all(hashlib.sha256(file.read_bytes()).hexdigest() in page for file in (path, path.with_name("ranges.csv")))
    assert "<b>" not in page
    assert all(words in page for words in ("Newman and Raju", "Option 1 of BS 7910", "Paris and Erdogan"))

    result = rel.run(path)
    assert re.search(r"The flaw fails after \S+ years, at a size of \S+ mm. It lasts the 100 years", repr(result))
    (walk,) = walks(result, cracks_of(result))
    for time, depth, length, *ranges, deepest, ends, lr, _ in np.array(walk.tables[0][1:], float):
        k, lost = surface_k(depth, length / 2, 25), depth / 25 / (1 + 50 / length)
        assert [*ranges, deepest, ends, lr] == close([*30 * k, *220 * k / 1500, 220 / 450 / (1 - lost)], 0.002)
        assert time == pytest.approx(way(1, depth + 1e-9)[0], rel=0.005, abs=1e-3)
    assert max(deepest, ends) == close(float(walk.tables[0][-1][-1]), 0.001)
    assert len(rel.plot(result, "diagram").lines) == 5
    pyplot.close("all")


@pytest.mark.parametrize(
    ("name", "message"),
    [("ranges.csv", "is an input of the case"), ("chart.toml", "is not a place for a chart"), ("no/a.csv", "folder")],
)
def test_a_chart_is_not_written_where_it_would_do_harm(path, name, message):
    run = command("run", path, "--chart", path.parent / name)
    assert (run.exit_code, message in run.stderr) == (2, True)
    assert path.with_name("ranges.csv").read_text() == "range,count\n30,100000\n"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('length = "mm"', "", "component.geometry.toe.*Add length to .units."),
        ("diameter = 323.9\n", "diameter = 50\n", "component.geometry.thickness: must be less than the pipe's radius"),
        ("tensile_strength = 590", "tensile_strength = 400", "component.fracture.tensile_strength: must be at least"),
        ("fracture.ctod = 5", "fracture.ctdo = 5", 'characteristic: .*Did you mean "fracture.ctod"'),
        ("fracture.ctod = 5", "fracture.ctod = true", "characteristic.fracture.ctod: must be a number"),
        ("life_factor = 5", "life_factor = 0.2", "service.life_factor: multiplies the life"),
        ('name = "inner"', 'name = "outer"', 'chart.flaws: has two entries named "outer"'),
        (
            "ligament = 3, diameter = 323.9, thickness = 25.4",
            "ligament = 3, thickness = 15",
            "chart.flaws.3.critical_size",
        ),
        ("[15, 20", "[20, 15", "chart.lengths: must increase"),
    ],
)
def test_a_wrong_weld_case_names_its_key(old, new, message):
    with pytest.raises(rel.ModelError, match=message):
        build_case(tomllib.loads(GIRTH_WELD.read_text().replace(old, new)), GIRTH_WELD)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RISER + "sizing_allowance = 0.5\n", r"acceptance.sizing_allowance: .* Add \[characteristic\]"),
        (RISER + "[chart]\nlengths = [10]\n", "component.geometry: has no length of its own"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(text, message):
    with pytest.raises(rel.ModelError, match=message):
        build_case(tomllib.loads(text), GIRTH_WELD)


def test_a_deterministic_limit_carries_a_pf_and_needs_no_target(path):
    """With one random variable beside the flaw, a flaw at the limit fails as often as that passes its percentile."""
    text = RISER.replace("target_pf = 1e-5", "").replace('{ distribution = "lognormal", mean = 20, cov = 0.1 }', "20")
    text = text.replace('{ distribution = "lognormal", mean = 1, cov = 0.15 }', "1")
    path.write_text(f"{text}[characteristic]\ngrowth.c = 99.9\n[analysis]\ntimes = [25]\n")
    result = rel.run(path)
    found = json.loads(as_json(result))["deterministic"]
    assert found["fixed"]["growth.c"] == close(lognormal(2.5e-13, 0.5, ndtri(0.999)), 1e-9)
    assert (found["pf_at_limit"], result.acceptance) == (close(1e-3, 0.002), None)
    assert "A flaw at that limit has a Pf of 0.001 over the life" in render(result)
