import json
import re
import signal
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
from support import RISER, ROOT, SHARED, close, needs_public_data
from typer.testing import CliRunner

import jaxrel as rel
from jaxrel.cli.main import app


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def jaxrel(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_a_new_case_runs_as_it_is(tmp_path):
    assert jaxrel("init", "weld").exit_code == 0
    command = [sys.executable, "-m", "jaxrel", "run", "weld.toml", "--json", "--report", "weld.html"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    document = json.loads(done.stdout)
    assert (document["times"][-1], document["acceptance"]["size"]) == (25, close(1.199, 0.002))
    assert "warning" not in done.stderr.lower()
    assert "1.199 mm" in (tmp_path / "weld.html").read_text(encoding="utf-8")


def test_the_commented_lines_of_a_new_case_are_valid_too(tmp_path):
    jaxrel("init", "weld.toml")
    lines = (tmp_path / "weld.toml").read_text().splitlines()
    (tmp_path / "weld.toml").write_text(
        "\n".join(line.removeprefix("# ") if " = " in line or "[[" in line else line for line in lines)
    )
    assert "correlation(growth.c, cycles.bias)" in jaxrel("check", "weld.toml").stdout


@pytest.mark.parametrize("shipped", sorted((ROOT / "models").glob("*.toml")), ids=lambda path: path.stem)
def test_init_writes_a_shipped_case_with_its_tables(tmp_path, shipped):
    (tmp_path / "job").mkdir()
    assert jaxrel("init", f"job/{shipped.stem}").exit_code == 0
    assert (tmp_path / "job" / shipped.name).read_bytes() == shipped.read_bytes()
    for table in re.findall(r'"([^"]+\.csv)"', shipped.read_text(encoding="utf-8")):
        assert (tmp_path / "job" / table).read_bytes() == (shipped.parent / table).read_bytes()


def test_version():
    assert jaxrel("--version").stdout == f"jaxrel {rel.__version__}\n"


def test_check_shows_the_rate_and_the_median_life_and_warns_on_standard_error(tmp_path):
    (tmp_path / "weld.toml").write_text(RISER.replace("Riser girth weld", "A\\u001b[2Jb"))
    done = jaxrel("check", "weld.toml")
    assert (done.exit_code, done.stderr) == (0, "")
    assert "5.657e-05 mm a cycle" in done.stdout  # 2.5e-13 / √1.25 · (20 √1000)³
    assert "369.2 years" in done.stdout
    assert "\x1b" not in done.stdout
    (tmp_path / "weld.toml").write_text(RISER.replace("2.5e-13", "2.5e-9"))
    done = jaxrel("check", "weld.toml")
    assert (done.exit_code, done.stderr.count("warning")) == (0, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "absent.toml"), "absent.toml: there is no such file"),
        (("check", "."), ".: cannot be read"),
        (("run", "wrong.toml", "--json"), "wrong.toml: service.life: must be positive"),
        (("run", "weld.toml", "--report", "./weld.toml"), "would overwrite it"),
        (("run", "weld.toml", "--report", "absent/report.html"), "its folder is missing"),
        (("rainflow", "absent.csv"), "absent.csv: there is no such file"),
        (("rainflow", "weld.toml", "--residue", "whole"), "--residue: unknown residue"),
        (("rainflow", "weld.toml", "--gate", "nan"), "--gate: must be a finite number"),
        (("init", "weld"), "already exists"),
        (("init", "absent/weld"), "cannot be written"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_changes_nothing(tmp_path, arguments, message):
    (tmp_path / "weld.toml").write_text(RISER)
    (tmp_path / "wrong.toml").write_text(RISER.replace("life = 25", "life = -25"))
    done = jaxrel(*arguments)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
    assert (tmp_path / "weld.toml").read_text() == RISER


def test_steps_are_counted_and_ctrl_c_leaves_what_was_finished(tmp_path):
    (tmp_path / "weld.toml").write_text(RISER)
    stuck = "import time, jaxrel.cases.run as run; run.accept = lambda *_: time.sleep(600)"
    command = [sys.executable, "-c", f"{stuck}; from jaxrel.cli.main import main; main()", "run", "weld.toml"]
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it, and so would its child
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        steps = [process.stderr.readline() for _ in range(2)]
        process.send_signal(signal.SIGINT)
        shown, errors = process.communicate(timeout=60)
    assert steps == ["[1/2] Assessing the component...\n", "[2/2] Finding the acceptable flaw...\n"]
    assert (process.returncode, errors.split(".")[0]) == (130, "Interrupted")
    assert float(re.search(r"(?m)^  25 +(\S+)", shown)[1]) == close(8.777e-4, 0.005)


def test_a_failed_analysis_exits_1(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise rel.AnalysisError("The growth is NaN.")

    (tmp_path / "weld.toml").write_text(RISER)
    monkeypatch.setattr("jaxrel.cases.run.assess", fail)
    done = jaxrel("run", "weld.toml")
    assert (done.exit_code, done.stdout, done.stderr.splitlines()[-1]) == (1, "", "weld.toml: The growth is NaN.")


ASTM = "time_s,a,b\n" + "".join(f"{t},{value},0\n" for t, value in enumerate([-2, 1, -3, 5, -1, 3, -4, 4, -2]))


def test_rainflow_prints_a_histogram_without_importing_jax(tmp_path):
    (tmp_path / "gauge.csv").write_text(ASTM)
    code = "import sys; from jaxrel.cli.main import app; app(standalone_mode=False); assert 'jax' not in sys.modules"
    command = [sys.executable, "-c", code, "rainflow", "gauge.csv", "--column", "A", "--bins", "2"]
    rows = [line.split() for line in subprocess.check_output(command, text=True).splitlines()]
    assert ["duration", "8", "s"] in rows
    assert [row[:3] for row in rows[-2:]] == [["0", "5", "2"], ["5", "10", "2"]]


def test_rainflow_takes_a_gate_and_a_residue_and_reports_a_gap(tmp_path):
    (tmp_path / "gauge.csv").write_text(ASTM.replace("8,", "80,"))
    done = jaxrel("rainflow", "gauge.csv", "--column", "a", "--gate", "4", "--residue", "repeat", "--json")
    count = json.loads(done.stdout)
    assert sorted(zip(count["ranges"], count["means"], count["counts"], strict=True)) == [
        (4, 1, 1),
        (7, 0.5, 1),
        (9, 0.5, 1),
    ]
    assert done.stderr.startswith("gauge.csv: warning: row 10: a gap")


def test_rainflow_prints_nothing_but_the_row_of_a_bad_sample(tmp_path):
    (tmp_path / "gauge.csv").write_text("0\n5\nNaN\n-5\n5\n0\n")
    done = jaxrel("rainflow", "gauge.csv", "--json")
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr == 'gauge.csv: row 3: expected a number, but found "NaN".\n'


@needs_public_data
@pytest.mark.parametrize("form", ["plain", "german", "unicode", "spaces", "column", "npy", "xlsx"])
def test_the_wave_record_gives_the_known_count_however_it_is_saved(tmp_path, form):
    text, path = (SHARED / "data" / "wave_record.csv").read_text(), tmp_path / "waves"
    values = np.loadtxt(text.splitlines()[1:], delimiter=",")
    if form == "npy":
        with path.open("wb") as file:
            np.save(file, values)
    elif form == "xlsx":
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in values.tolist():
            sheet.append(row)
        book.save(path)
    else:
        forms = {
            "plain": text.encode(),
            "german": f"Meßreihe 1\n\n{text}".replace(",", ";").replace(".", ",").encode("cp1252"),
            "unicode": text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
            "spaces": f"# {text}".replace(",", "   ").encode(),
            "column": "\n".join(map(str, values[:, 1])).replace(".", ",").encode(),
        }
        path.write_bytes(forms[form])
    done = jaxrel("rainflow", "waves", "--json")
    ranges, counts = (np.array(json.loads(done.stdout)[key]) for key in ("ranges", "counts"))
    assert (done.stderr, sum(counts == 1), sum(counts == 0.5), round(ranges.max(), 2)) == ("", 1079, 13, 3.63)
    assert (round(counts @ ranges**3, 3), round(counts @ ranges**5, 3)) == (1617.157, 7458.139)
