import csv
import dataclasses
import errno
import math
import os
import sqlite3
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest
from scipy.special import ndtr
from support import RISER, ROOT, close
from typer.testing import CliRunner

import jaxrel as rel
from jaxrel.batch import pools, solving
from jaxrel.cli.main import app

LIVES = np.linspace(10, 60, 12).round(2)


def exact(damage, cov=0.3):
    spread = math.sqrt(math.log1p(cov**2))
    return ndtr(np.log(damage) / spread + spread / 2)


def command(table, *more, out="out.csv"):
    if table is not None:
        Path("welds.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
    return CliRunner().invoke(app, ["batch", "detail.toml", "welds.csv", "--out", out, *more], catch_exceptions=False)


def written():
    with Path("out.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def stopped_part_way():
    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rel.run_batch("detail.toml", "welds.csv", out="out.csv", progress=stop)


def rows_kept():
    seen = []
    rel.run_batch("detail.toml", "welds.csv", out="out.csv", progress=lambda done, total: seen.append(done))
    return seen[0]


def test_rows_set_numbers_and_parameters_and_a_bad_one_fails_alone():
    done = command("weld,service.life,capacity.cov\nA,20,0.3\nB,30,0.4\nC,-1,0.3\nD,ten,0.3\nE,,0.3\nF,20,0,3\n")
    rows = written()
    assert done.exit_code == 1
    assert list(rows[0]) == [
        "weld",
        "service.life",
        "capacity.cov",
        "pf",
        "acceptable_size",
        "status",
        "verdict",
        "time_to_target",
    ]
    assert [float(row["pf"]) for row in rows[:2]] == close([exact(0.288), exact(0.432, 0.4)], 1e-4)
    for row, reason in zip(rows, ["ok", "ok", "must be positive", '"ten"', "is empty", "has 4 cells"], strict=True):
        assert reason in row["status"]
        assert (row["pf"] != "") == (reason == "ok")
    assert done.stdout.index("3 (B)") < done.stdout.index("2 (A)") < done.stdout.index("4 (C)")
    assert sorted(os.listdir()) == ["detail.toml", "out.csv", "welds.csv"]  # noqa: PTH208


def test_a_row_does_not_depend_on_its_order_or_its_company(compilations):
    forward = rel.run_batch("detail.toml", {"service.life": LIVES})
    with compilations() as seen:
        backward = rel.run_batch(rel.load_case("detail.toml"), pl.DataFrame({"service.life": LIVES[::-1]}))
        alone = rel.run_batch("detail.toml", {"service.life": LIVES[7:8]})
    assert (forward.pf.tolist(), forward.pf[7], seen) == (backward.pf[::-1].tolist(), alone.pf[0], [])
    assert forward.pf == close(exact(0.0144 * LIVES), 1e-4)
    assert forward.worst[0] == 11


def test_a_long_table_takes_the_compiled_loop_and_its_figures_are_the_same(monkeypatch):
    Path("riser.toml").write_text(RISER)
    table, looped = {"cycles.scale": [4.0, 4.7, 5.0, 5.5]}, []
    rel.run_batch("riser.toml", table, out="plain.csv")
    monkeypatch.setattr("jaxrel.batch.run.FEWEST_FOR_LOOP", 4)
    monkeypatch.setattr(solving, "_plainly", looped.append)
    rel.run_batch("riser.toml", table, out="looped.csv")
    assert (Path("looped.csv").read_text(), looped) == (Path("plain.csv").read_text(), [])


def test_each_weld_has_its_own_histogram_and_they_compile_once(folder, compilations):
    (folder / "site").mkdir()
    files = {
        "a": "range,count\n20,1e6\n40,1e5",
        "b": "upper edge,count\n20,0\n40,5e5\n60,1e4",
        "bad": "range,count\n9,-1",
    }
    for name, text in files.items():
        (folder / "site" / f"{name}.csv").write_text(text)
    (folder / "site" / "welds.csv").write_text("weld;cycles.table\nA;a.csv\nB;b.csv\nC;bad.csv\nD;none.csv\n")
    rel.run_batch("detail.toml", {"cycles.table": ["site/a.csv"]})
    with compilations() as seen:
        result = rel.run_batch("detail.toml", "site/welds.csv", out="out.csv")
    assert (result.pf[:2], seen) == (close(exact([0.288, 20e-12 * (5e5 * 30**3 + 1e4 * 50**3)]), 1e-4), [])
    assert result.status[3] == 'error: fatigue.cycles.table: "none.csv": there is no such file.'
    assert result.failed.tolist() == [2, 3]
    for name in ("a", "none", "welds"):
        with pytest.raises(rel.ModelError, match="is an input"):
            rel.run_batch("detail.toml", "site/welds.csv", out=f"site/{name}.csv")


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        ("service.lfie", 'Did you mean "service.life"'),
        ("service.life,capacity_cov", 'Did you mean "capacity.cov"'),
        ("service.life,capacity.std", "looks like a path"),
        ("service.life,load.duration", "looks like a path"),
        ("service.life (years),curve.m", 'Did you mean "service.life"'),
        ("service.life,units.time", "looks like a path"),
        ("curve.m,fatigue.curve.m", "clash"),
        ("capacity,capacity.cov", "clash"),
        ("weld,note", "no column sets a key"),
    ],
)
def test_a_doubtful_heading_is_refused_before_any_work(headings, message):
    done = command(f"{headings}\n1,2\n")
    assert (done.exit_code, message in done.stderr, Path("out.csv").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("", {}, "is empty"),
        ("service.life\n", {}, "no rows"),
        ('service.life,note\n20,"open\n30,b\n', {}, "row 2: a cell that starts with a quote"),
        ("weld;service.life\nA;1.200\n", {}, "decimals or thousands"),
        (b"service.life\n" + b"1\n" * 10_000_001, {}, "limit of 10,000,000 rows"),
        ("service.life\n20\n", {"out": "welds.csv"}, "is an input"),
        ("service.life\n20\n", {"out": "detail.toml"}, "is an input"),
        ("service.life\n20\n", {"out": "nowhere/out.csv"}, "cannot be written"),
        (None, {}, "no such file"),
    ],
    ids=range(9),
)
def test_bad_input_is_refused(table, options, message):
    done = command(table, **options)
    assert (done.exit_code, message in done.stderr) == (2, True)


def test_carried_text_is_kept_and_is_never_a_formula():
    notes = ["=1+1", "@x", "-2+3", " +a", "-5", "007", "#12", "two\nlines", 'a "b"; =c', "Ø"]
    lines = ['"' + note.replace('"', '""') + '";20,5;x' for note in notes]
    done = command(
        "\n".join(["Welds of riser 2", "", "=note;Service.Life;dwg.no", *lines, ";;", "Total;205;"]).encode("cp1252")
    )
    assert done.exit_code == 0
    assert [row["'=note"] for row in written()] == ["'" + note for note in notes[:4]] + notes[4:]
    assert {(row["Service.Life"], row["pf"]) for row in written()} == {("20.5", written()[0]["pf"])}
    assert float(written()[0]["pf"]) == close(exact(0.0144 * 20.5), 1e-4)


def test_a_workbook_and_a_column_that_only_looks_used():
    book = openpyxl.Workbook()
    for row in (["Riser 2"], ["weld", "curve.m", "life"], ["A", 3.1, 5]):
        book.active.append(row)
    book.save("welds.xlsx")
    with pytest.warns(rel.ReliabilityWarning, match='head it "service.life"'):
        assert rel.run_batch("detail.toml", "welds.xlsx").pf == close(
            [exact(20e-12 * (1e6 * 20**3.1 + 1e5 * 40**3.1))], 1e-4
        )


def test_a_stopped_batch_resumes_unless_an_input_has_changed(folder, monkeypatch):
    command("service.life\n" + "\n".join(map(str, LIVES)))
    unbroken, solved = (folder / "out.csv").read_bytes(), []
    stopped_part_way()
    assert (folder / "out.csv").read_bytes() == unbroken
    monkeypatch.setattr(pools, "solve", lambda jobs: solved.extend(jobs) or solving.solve(jobs))
    assert 0 < rows_kept() == len(LIVES) - len(solved)
    assert (folder / "out.csv").read_bytes() == unbroken
    for name, text in (("detail.toml", "[analysis]\nseed = 1\n"), ("welds.csv", "\n11")):
        stopped_part_way()
        (folder / name).write_text((folder / name).read_text() + text)
        assert rows_kept() == 0
    stopped_part_way()
    monkeypatch.setattr("jaxrel.batch.run.__version__", "99")
    assert rows_kept() == 0
    (folder / "out.csv.resume").write_bytes(b"damaged" * 999)
    assert rows_kept() == 0


def test_a_change_in_a_named_table_starts_afresh(folder):
    (folder / "a.csv").write_text("range,count\n20,1e6\n40,1e5")
    (folder / "welds.csv").write_text("cycles.table\n" + "a.csv\n" * 40)
    stopped_part_way()
    (folder / "a.csv").write_text("range,count\n20,2e6\n40,1e5")
    assert rows_kept() == 0


def test_a_full_disk_leaves_the_earlier_output_and_the_finished_rows(folder, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (folder / "out.csv").write_text("earlier")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        done = command("service.life\n20\n")
    assert (done.exit_code, "No space" in done.stderr, (folder / "out.csv").read_text()) == (2, True, "earlier")
    assert rows_kept() == 1


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_an_output_keeps_its_permissions_and_its_unfinished_rows_are_no_more_open(folder, mode):
    command("service.life\n20\n")
    assert (folder / "out.csv").stat().st_mode == (folder / "welds.csv").stat().st_mode
    (folder / "out.csv").chmod(mode)
    stopped_part_way()
    assert (folder / "out.csv.resume").stat().st_mode & 0o777 & ~mode == 0
    assert (command(None).exit_code, (folder / "out.csv").stat().st_mode & 0o777) == (0, mode)


def test_two_batches_do_not_share_an_output():
    other = sqlite3.connect("out.csv.resume")
    other.execute("BEGIN EXCLUSIVE")
    assert "another batch is writing it" in command("service.life\n20\n").stderr
    other.close()


def test_the_riser_with_a_limit_that_is_found_not_needed_or_unreachable(folder):
    (folder / "riser.toml").write_text(RISER + "sizing_std = 0\n")
    welds = {"cycles.scale": [5, 5, 9], "service.target_pf": [1e-5, 1e-2, 1e-5], "acceptance.sizing_std": [0, 0, 5]}
    result = rel.run_batch("riser.toml", welds)
    assert result.acceptable_size[:2] == close([1.199, np.inf], 0.002)
    assert [status.partition(":")[0] for status in result.status] == ["ok", "ok", "unreachable"]
    assert result.converged


@pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")
@pytest.mark.parametrize("name", ["girder", "panel", "inspected-riser", "surface-crack"])
def test_a_row_is_what_run_gives(name):
    path = ROOT / "models" / f"{name}.toml"
    case = rel.load_case(path)
    result = rel.run_batch(path, {"service.life": [float(case.service.life)]})
    plain = dataclasses.replace(
        case, plan=None, acceptance=None, analysis=type(case.analysis)(times=[case.service.life], cov=case.analysis.cov)
    )
    assert result.pf == close(rel.run(plain).pf, 1e-6)


def test_a_case_with_nothing_random_gives_its_deterministic_limit(folder):
    (folder / "plate.toml").write_text(
        "service.life = 10\n[component]\ninitial_size = 1\ncritical_size = 20\n"
        'geometry = { kind = "constant", y = 1 }\ngrowth = { kind = "paris", c = 3e-13, m = 3 }\n'
        'cycles = { kind = "constant", range = 50, rate = 1e5 }'
    )
    ranges = np.array([50.0, 120.0])
    result = rel.run_batch("plate.toml", {"cycles.range": ranges})
    assert result.pf.tolist() == [0, 1]
    assert result.acceptable_size == close((20**-0.5 + 1.5e-7 * (ranges * math.sqrt(math.pi)) ** 3) ** -2, 1e-6)
