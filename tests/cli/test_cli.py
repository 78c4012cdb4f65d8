import json
import subprocess
import sys

import pytest
from support import RISER, close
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


def test_a_failed_analysis_exits_1(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise rel.AnalysisError("The growth is NaN.")

    (tmp_path / "weld.toml").write_text(RISER)
    monkeypatch.setattr("jaxrel.cases.run.assess", fail)
    done = jaxrel("run", "weld.toml")
    assert (done.exit_code, done.stdout, done.stderr.splitlines()[-1]) == (1, "", "weld.toml: The growth is NaN.")
