import csv
import re

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtri
from support import ROOT, close, lognormal
from typer.testing import CliRunner
from weld_oracle import grown, surface_k

import jaxrel as rel
from jaxrel.cli.main import app

CERTAIN = """
units = { length = "mm", stress = "MPa", time = "year" }
service = { life = 25, life_factor = 4 }
acceptance = { sizing_allowance = 0.5 }
report = { document = "<i>ECA</i>", revision = 2, date = 2024-05-06 }

[component]
initial_size = 1
critical_size = 20
geometry = { kind = "surface-crack", thickness = 25, length = 20 }
growth = { kind = "paris", c = 2e-13, m = 3 }
cycles = { kind = "histogram", ranges = [30], counts = [5e5] }
stress = { kind = "extreme", value = 220 }
fracture = { kind = "option-1", yield_strength = 450, tensile_strength = 535, modulus = 207000, toughness = 1500 }
"""
LIST = """name,weld,x,initial_size,geometry.length,verdict,Life
small,A,100,0.5,10,mine,
left,A,300,3,20,,
right,A,327,4,30,,
other weld,B,300,3,20,,
<b>short,B,500,6,5,,
deep,B,700,26,90,,
nowhere,B,,1,10,,
"""


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def test_a_target_gives_each_row_its_verdict_and_its_time(folder):
    (folder / "detail.toml").write_text(
        (folder / "detail.toml").read_text().replace("life = 20", "life = 20\ntarget_pf = 1e-3")
    )
    result = rel.run_batch("detail.toml", {"cycles.bias": [0.7, 1.3, -1, 1.6], "pf": list("abcd")}, out="out.csv")
    times = lognormal(1, 0.3, ndtri(1e-3)) / 0.0144 / np.array([1.3, 1.6]) ** 3
    assert (result.verdict, result.urgent.tolist()) == (["accept", "reject", "", "reject"], [3, 1, 0])
    assert (result.time_to_target[0], result.time_to_target[[1, 3]]) == (np.inf, close(times, 0.002))
    assert "4 rows: 2 rejected, 1 accepted, 1 with no verdict." in repr(result)
    first = rows(folder / "out.csv")[0]
    assert (first["pf"], float(first["jaxrel_pf"]), first["time_to_target"]) == ("a", close(result.pf[0], 1e-5), "")


def test_a_case_with_no_criterion_gives_no_verdict():
    assert rel.run_batch("detail.toml", {"cycles.bias": [1]}).verdict == [""]


def test_a_deterministic_list_is_joined_judged_and_reported(folder):
    (folder / "weld.toml").write_text(CERTAIN)
    (folder / "list.csv").write_text(LIST)
    words = "batch weld.toml list.csv --out out.csv --report list.html --join bs7910 --position x --within weld"
    run = CliRunner().invoke(app, words.split())
    small, left, right, other, short, deep, nowhere = found = rows(folder / "out.csv")
    assert run.exit_code == 1
    assert [row["jaxrel_verdict"] for row in found] == ["accept", "reject", "reject", "reject", "", "", ""]
    assert (small["verdict"], other["joined_rows"]) == ("mine", "")
    assert [left[f"joined_{key}"] for key in ("rows", "depth", "length")] == ["3 (left) + 4 (right)", "4", "52"]
    for row, message in ((short, "geometry.length: is under 6"), (deep, "more than the thickness"), (nowhere, "x: ")):
        assert message in row["status"]

    k, lr = 220 * surface_k(4, 26, 25).max() / 1500, 220 / 450 / (1 - 4 / 25 / (1 + 25 / 26))
    reserve = brentq(
        lambda f: (0.3 + 0.7 * np.exp(-0.46 * (f * lr) ** 6)) / np.sqrt(1 + (f * lr) ** 2 / 2) - f * k, 1, 3
    )
    assert [float(right[key]) for key in ("kr", "lr", "reserve_factor")] == close([k, lr, reserve], 1e-4)
    # It outlasts the service life, so its Pf is 0, but not four times that.
    longest = grown(lambda a, c: 1e-7 * (30 * surface_k(a, c, 25)) ** 3, 3, 10, 20)[0]
    assert 0 < float(other["jaxrel_life"]) < min(longest, 100)

    page = (folder / "list.html").read_text()
    assert ("<b>" in page, "<i>" in page, "2024-05-06" in page, "<img" in page) == (False, False, True, True)
    assert re.search(r"Dig list.*left.*right.*other weld.*Not assessed.*deep.*Accepted.*small", page, re.DOTALL)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"join": "bs7901", "position": "x"}, "The choices are: bs7910, "),
        ({"join": "bs7910"}, "position: is needed"),
        ({"position": "x"}, "join: this is missing"),
        ({"join": "bs7910", "position": "x", "within": "wled"}, 'within: unknown column "wled"'),
        ({"report": "list.csv"}, "is an input of the batch"),
        ({"report": "page.txt"}, r"ends in \.html"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(folder, options, message):
    (folder / "weld.toml").write_text(CERTAIN)
    (folder / "list.csv").write_text(LIST.replace(",Life", ",notes"))
    with pytest.raises(rel.ModelError, match=message):
        rel.run_batch("weld.toml", "list.csv", **options)


def test_joining_never_earns_a_measured_flaw_a_better_verdict(optimized):
    columns = {"x": [640, 656], "inspections.1.measured": [2.4, 2.6], "inspections.1.measured_length": [16, 14]}
    result = rel.run_batch(ROOT / "models" / "indications.toml", columns, join="bs7910", position="x")
    assert (result.verdict, bool(result.pf.max() < 1e-3)) == (["reject", "reject"], True)
    assert "Alone it has a higher Pf" in result.status[1]
