import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from support import SHARED, close, needs_public_data
from typer.testing import CliRunner

import jaxrel as rel
from jaxrel.cli.main import app
from jaxrel.tables.trials import read_detections, read_measurements, read_sample

TABLE = Path("table.csv")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text):
    TABLE.write_text(text, encoding="utf-8")
    return TABLE


def fit(command, table, options=""):
    return CliRunner().invoke(app, ["fit", command, str(table), *options.split()], catch_exceptions=False)


@needs_public_data
@pytest.mark.parametrize(
    ("example", "options", "published"),
    [
        (1, "--signal signal --threshold 200 --noise 50 --saturation 1375", (8.8, 12.69, 13.68)),
        (2, "--size a_mil --signal signal --threshold 200 --noise 50 --saturation 1300", (9.112, 12.69, 13.6)),
        (3, "--size a_in --hit hit --scale linear", (0.1156, 0.1709, 0.1974)),
        (5, "--hit hit_A,hit_B --hit hit_C", (0.06016, 0.1888, 0.2621)),
    ],
)
def test_the_examples_of_the_handbook(example, options, published):
    found = json.loads(fit("pod", SHARED / "data" / f"pod_example{example}.csv", f"{options} --json").stdout)
    assert ([found["a50"], found["a90"], found["a90_95"]], found["warnings"]) == (close(published, 0.005), [])


@pytest.mark.parametrize("words", ["1 0", "1.0 0.0", "Yes no", "TRUE False", "hit MISS"])
def test_hits_may_be_words(words):
    hit, miss = words.split()
    trial = read_detections(saved(f"Trial of 2024\n\nID;Hit;Size (mm)\nA;{miss};1,5\nB;{hit};2\nC;{hit};0,5\n"))
    assert (trial.sizes.tolist(), trial.readings.tolist()) == ([1.5, 2, 0.5], [[0], [1], [1]])


def test_hits_may_be_the_booleans_of_a_workbook():
    book = openpyxl.Workbook()
    for row in [("size", "result"), (1.5, False), (2, True), (3, True)]:
        book.active.append(row)
    book.save("trial.xlsx")
    assert read_detections(Path("trial.xlsx")).readings.tolist() == [[0], [1], [1]]


def test_repeats_in_rows_get_a_warning():
    with pytest.warns(rel.ReliabilityWarning, match="side by side"):
        read_detections(saved("id,size,hit\n1,1,0\n1,1,1\n2,3,1\n2,3,1\n"))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("131\n<120\n148.5\n>180\n", {}),
        ("Kc\n≤ 120\n131\n148.5\n180+\n", {}),
        ("Specimen,Kc\n1,131\n2,<120\n3,148.5\n4,>=180\nMean,140\nStd dev:,9\n", {}),
        ("Kc,run-out,small\n131,no,\n120,no,1\n148.5,no,\n180,yes,\n", {"above": "run-out", "below": "small"}),
    ],
)
def test_a_sample_has_censored_results_in_several_forms(text, options):
    assert [part.tolist() for part in read_sample(saved(text), **options)[:3]] == [[131, 148.5], [180], [120]]


def test_a_flaw_with_no_measurement_is_left_out():
    with pytest.warns(rel.ReliabilityWarning, match="left out: 1"):
        trial = read_measurements(saved("UT height,Macro height\n1.5,1\n,0.4\n2.5,3\n"))
    assert (trial.sizes.tolist(), trial.readings.tolist()) == ([1, 3], [1.5, 2.5])


@pytest.mark.parametrize(
    ("command", "text", "options", "message"),
    [
        ("pod", "a,hit\n1,0\n2,maybe\n3,1\n", "", 'table.csv: row 3: expected 1/0, .* "maybe"'),
        ("pod", "a,hit\n1,0\n2,\n3,1\n", "", "row 3: .* an empty cell"),
        ("pod", "a,hit\n1,0\n-2,1\n3,1\n", "", "row 3: a size cannot be negative"),
        ("pod", "length,depth,hit\n1,1,0\n2,1,1\n3,2,1\n", "", "Choose with --size"),
        ("pod", "a,signal\n1,5\n2,7\n3,8\n", "", "^--threshold: is needed"),
        ("pod", "a,hit\n1,0\n2,1\n3,1\n", "--scale ln", "^--scale: unknown"),
        ("pod", "a,hit\n1,0\n2,1\n3,1\n", "--plot table.csv", "would overwrite"),
        ("sizing", "x,y\n1,1\n2,3\n3,3\n", "", "Choose with --measured"),
        ("distribution", "Kc,censored\n1,no\n2,yes\n3,no\n", "--column Kc", "name it with --above or --below"),
        ("distribution", "Kc\n1\n2\n3\n4*\n", "", "row 5: expected a number"),
        ("distribution", "Specimen,Kc\n1,\n2,\n3,\n", "", "Choose with --column"),
        ("distribution", "Kc\n1\n2\n", "", "table.csv: values: must hold at least 3"),
    ],
)
def test_bad_input_is_named(command, text, options, message):
    done = fit(command, saved(text), options)
    assert (done.exit_code, done.stdout, TABLE.read_text()) == (2, "", text)
    assert re.search(message, done.stderr)


def test_separated_data_get_a_message_and_no_bound():
    done = fit("pod", saved("a,hit\n1,0\n2,0\n2,1\n3,1\n"), "--json")
    assert (done.exit_code, done.stdout, "perfectly separated" in done.stderr) == (1, "", True)


@pytest.mark.parametrize(
    ("command", "options", "line"),
    [
        ("distribution", "--column true", 'x = { distribution = "quantiles"'),
        ("pod", "--signal measured --threshold 2", 'pod = { kind = "lognormal"'),
        ("sizing", "", 'sizing = { kind = "regression"'),
    ],
)
def test_each_fit_prints_its_lines_and_writes_a_plot(command, options, line):
    sizes = np.geomspace(1, 5, 40)
    text = "true,measured\n" + "".join(f"{a:.3f},{a + 0.3 * np.sin(7 * i):.3f}\n" for i, a in enumerate(sizes))
    assert line in fit(command, saved(text), f"{options} --plot fit.svg").stdout
    assert "<svg" in Path("fit.svg").read_text(encoding="utf-8")
    assert line in json.loads(fit(command, TABLE, f"{options} --json").stdout)["lines"]
