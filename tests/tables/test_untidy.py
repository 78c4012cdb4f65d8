"""Tables as people keep them. Each gives the right value, or a refusal whose own advice then gives it."""

import datetime
import json
import math
import re
import shutil
import tomllib
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy import integrate
from support import close
from typer.testing import CliRunner

import jaxrel as rel
from jaxrel.assessment.model.detail import median_detail
from jaxrel.cases.schema import Reader
from jaxrel.cases.summary import case_text
from jaxrel.cli.main import app
from jaxrel.tables.listing import open_listing, survey
from jaxrel.tables.record import open_record
from jaxrel.tables.specimens import read_specimens
from jaxrel.tables.trials import read_detections, read_measurements, read_sample

UNTIDY = Path(__file__).parent / "untidy"
UNITS = {"length": "mm", "stress": "MPa", "time": "year"}
TABLE = Path("t.csv")
PLAIN = "|20,100000|50,10000|80,1000"
GRID = "|1,20,25,5|2,5,20,10|3,0,5,10"
SEAS = {"kind": "sea-states", "scatter": "t.csv", "exposure": 1, "stress_per_height": 1}


@pytest.fixture(autouse=True)
def _among_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(UNTIDY, tmp_path / "untidy"))


def saved(text):
    TABLE.write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
    return TABLE


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(TABLE)
    return TABLE


def part(base, **keys):
    return Reader(Path(), UNITS).value(base, keys if "scatter" in keys else {"table": "t.csv", **keys})


def histogram(**keys):
    found = part(rel.RangeModel, kind="histogram", **keys)
    return found.ranges.tolist(), found.counts.tolist()


def advised(read, cause):
    """The result, once the first line that the refusal gives has been added to the case."""
    with pytest.raises(rel.ModelError, match=cause) as refusal:
        read()
    return read(**tomllib.loads(re.search(r'\w+ = "[^"]*"', str(refusal.value))[0]))


def damage(name, old="", new=""):
    Path("case.toml").write_text(Path(f"{name}.toml").read_text().replace(old, new))
    return float(median_detail(rel.load_case("case.toml").component).damage(1.0))


def jaxrel(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("1-cycle-list", 6.8195e-6), ("2-from-to", 0.203372), ("3-energy-period", 0.122422), ("7-site-rows", 0.101450)],
)
def test_an_untidy_case_gives_its_damage(name, expected):
    assert damage(name) == close(expected, 1e-5)


def test_a_transfer_function_by_period_is_refused_until_the_case_says_so():
    with pytest.raises(rel.ModelError, match=r'holds periods. Set frequency = "period"'):
        damage("8-rao-by-period")
    assert damage("8-rao-by-period", '"omega"', '"period"') == close(0.043780, 2e-5)


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{names},Cycles|1,20,100000|2,50,10000|3,80,1000"
            for names in ("Block,Delta sigma (MPa)", "Bin,dS", ",dS", "Unnamed: 0,ΔS", "N,Range", "#,range")
        ),
        "Min stress,Max stress,Stress range,Cycles|10,30,20,100000|30,80,50,10000|80,160,80,1000",
        "Smin,Smax,Cycles|5,25,100000|5,55,10000|5,85,1000",
        "Min,Max,Cycles|0,20,100000|0,50,10000|0,80,1000",
        "Amplitude,Range,Cycles,Cumulative,Damage|10,20,100000,111000,0.1|25,50,10000,11000,0.2|40,80,1000,1000,0.1",
        *(f"range,{name}|20,0.1|50,0.01|80,0.001" for name in ("Mcycles", "cycles (E6)", "N (×10⁶)", "n|MPa,millions")),
        *(f"range,{name}|20,100|50,10|80,1" for name in ("cycles (k)", "cycles (1000s)", "cycles x1000")),
        *(
            f"Case,range,cycles|{a},20,100000|{b},50,10000|{c},80,1000"
            for a, b, c in (
                ("Summer", "B", "All shutdowns"),
                ("#1", "B", "C"),
                ("#1", "#2", "#3"),
                ("Total loss", "B", "C"),
            )
        ),
        f"# range,cycles|# MPa,-{PLAIN}|Total,111000",
        "Case,range,cycles|A,20,100000|B,50,10000|Subtotal,70,110000|C,80,1000|Total,,111000",
        "Stress range (MPa) Number of cycles" + PLAIN.replace(",", " "),
    ],
)
def test_a_histogram_is_read_with_no_warning(text):
    saved(text)
    assert histogram() == ([20, 50, 80], close([1e5, 1e4, 1e3], 1e-12))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Stress ratio,Stress (MPa),Cycles|0.1,20,100000|0.1,50,10000|0.5,80,1000", 'Not used: "Stress ratio"'),
        (f"Schwingbreite,Cycles{PLAIN}", '"Schwingbreite" is taken as the stress ranges'),
        (f"range,Weld 1000{PLAIN}", '"Weld 1000" is taken as the counts'),
        (f"range,cycles|#10,5{PLAIN}", 'row 2: "#10, 5" is commented out'),
        (f"range,cycles{PLAIN}|Total,5", "row 5: .* do not all agree"),
        (f"range,cycles{PLAIN}|Prepared by,JS", "row 5: .* taken as a note"),
        ("Case,range,cycles|A,20,100000|B,50,10000|Sum,80,1000", 'row 4: "Sum" is read as data'),
    ],
)
def test_a_guess_about_a_histogram_is_told(text, warning):
    saved(text)
    with pytest.warns(rel.ReliabilityWarning, match=f"t.csv: {warning}"):
        assert histogram() == ([20, 50, 80], [1e5, 1e4, 1e3])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((f"{name},Cycles|10,100000|25,10000|40,1000", "holds amplitudes") for name in ("Sa", "Half range", "σ_a")),
        ("Mean stress,Alternating stress,Cycles|50,10,100000|50,25,10000|50,40,1000", "holds amplitudes"),
        ("Stress amplitude Cycles|10 100000|25 10000|40 1000", "holds amplitudes"),
        ("Lastfall,Schwingbreite,Cycles|1,20,100000|2,50,10000|3,80,1000", "several columns of stress ranges"),
        ("Nominal range,Hot spot range,Cycles|10,20,100000|25,50,10000|40,80,1000", "several columns"),
    ],
)
def test_a_refusal_gives_the_line_that_mends_it(text, cause):
    saved(text)
    assert advised(histogram, cause) == ([20, 50, 80], [1e5, 1e4, 1e3])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *(
            (f"range,{name}{PLAIN}", "running totals. Give")
            for name in ("cycles exceeding", "N > S", "accumulated cycles")
        ),
        ("range\tcycles|20\t100.000|50\t10.000|80\t1.000", "decimals or thousands. Set decimal"),
        ("range,cycles|01-May,5|05-Oct,100|Oct-15,10|15-20,4|20-25,3", 'row 2: .* "01-May"'),
        ("Bin,range,cycles|1,05-Oct,100|2,Oct-15,10", 'row 2: .* "05-Oct"'),
        (f"range,cycles{PLAIN}|90,10*", r'row 5: .* "10\*"'),
        ("From,To,Cycles|0,20,5|0,50,3|0,80,1", 'overlap.* from_column = "From"'),
        (f"Range (kN/cm2),n{PLAIN}", "is in kN/cm2, but the case is in MPa"),
        ("Max stress,R,Cycles|20,0.1,5|50,0.1,3", "holds peaks, not ranges"),
    ],
)
def test_a_histogram_that_would_be_misread_is_refused(text, cause):
    saved(text)
    with pytest.raises(rel.ModelError, match=cause):
        histogram()


def test_each_cycle_keeps_its_mean_stress():
    saved("from,to,cycles|10,190,1|150,20,2")
    ranges, means, counts = part(rel.RangeModel, kind="histogram").cycles(0.0, None)
    assert [ranges.tolist(), means.tolist(), counts.tolist()] == [[180, 130], [100, 85], [1, 2]]
    with pytest.warns(rel.ReliabilityWarning, match="the case's mean is used"):
        assert part(rel.RangeModel, kind="histogram", mean=7).cycles(0.0, None)[1].tolist() == [7, 7]


def test_a_formula_with_no_saved_value_is_refused_by_its_cell_where_it_is_read():
    workbook([["range", "cycles", "Damage"], [20, 100000, "=A2^3"], [50, None, "=A3^3"]])
    assert histogram() == ([20, 50], [1e5, 0])
    workbook([["range", "cycles"], [20, 100000], [50, "=B2/10"], [80, "=B3/10"]])
    with pytest.raises(rel.ModelError, match=r"row 3: .* no saved value in cell B3"):
        histogram()


@pytest.mark.parametrize(("value", "stale"), [(b"10000", False), (b"0", False), (b"0", True)])
def test_a_formula_gives_its_saved_value_unless_that_is_a_placeholder(value, stale):
    with zipfile.ZipFile(workbook([["range", "cycles"], [20, 100000], [50, "=B2/10"]])) as old:
        members = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(TABLE, "w") as new:
        for name, data in members.items():
            data = re.sub(rb"<v ?/>|<v></v>", b"<v>%s</v>" % value, data)
            new.writestr(name, data if stale else data.replace(b'fullCalcOnLoad="1"', b""))
    if stale:
        with pytest.raises(rel.ModelError, match="cell B3"):
            histogram()
    else:
        assert histogram()[1] == [1e5, float(value)]


def test_a_workbook_with_dates_and_times_lasts_as_its_csv_does():
    moments = [datetime.datetime(2024, 3, 4, 22) + datetime.timedelta(hours=hour) for hour in range(5)]
    rows = [[moment.date(), moment.time(), (-1) ** at * at] for at, moment in enumerate(moments)]
    for write in (workbook, lambda rows: saved("|".join(",".join(map(str, row)) for row in rows))):
        write([["Date", "Time", "Stress"], *rows])
        assert part(rel.RangeModel, kind="record").duration == close(4 / 8766, 1e-12)


def test_a_table_of_y_or_of_full_lengths_needs_the_users_word():
    def factor(**keys):
        return float(part(rel.Geometry, kind="table", **keys).factor(3.0))

    saved("a (mm),Y|0.1,1.12|5,1.12|40,1.12")
    assert advised(factor, "the factor Y") == close(1.12, 1e-12)
    saved("2a,K|" + "|".join(f"{2 * a},{1.12 * math.sqrt(math.pi * a)}" for a in (0.1, 5, 40)))
    assert advised(factor, "holds full lengths") == close(1.12, 1e-12)


def test_a_k_table_may_give_its_reference_stresses():
    saved("a (mm),Reference stress,K|1,1.1,2.1|6,1.9,8.2|9,3.4,12")
    assert part(rel.Geometry, kind="table").reference_stresses.tolist() == [1.1, 1.9, 3.4]
    with pytest.warns(rel.ReliabilityWarning, match="the case's thickness is used"):
        assert part(rel.Geometry, kind="table", thickness=12).reference_stresses is None
    saved("a (mm),Reference stress,K|1,100,210|6,100,820")  # the stress at which K was found
    with pytest.warns(rel.ReliabilityWarning, match="is the same in every row"):
        assert part(rel.Geometry, kind="table").reference_stresses is None


def seas(**keys):
    found = part(rel.RangeModel, **SEAS | keys).scatter
    return found.heights.tolist(), found.periods.tolist(), found.counts.tolist()


@pytest.mark.parametrize(
    "text",
    [
        *(f"{corner},1,2,3|6,20,5,0|8,25,20,5|10,5,10,10" for corner in ("Tz/Hs", "Tz", ",Hs (m),,|Tz (s)")),
        "Hs,Tz,count|1,6,20|1,8,25|1,10,5|2,6,5|2,8,20|2,10,10|3,8,5|3,10,4|3,10,6",
        "count,Tz (s),Hs (m)|20,6,1|25,8,1|5,10,1|5,6,2|20,8,2|10,10,2|5,8,3|10,10,3",
        f"Lat,Lon,Depth,Year|60.5,2.1,70,2020|Hs/Tz,6,8,10{GRID}",
        f"# Hs/Tz,6,8,10{GRID}",
        f"Hs,Tz=6,Tz=8,Tz=10{GRID}",
    ],
)
def test_a_scatter_diagram_may_be_long_or_transposed(text):
    saved(text)
    assert seas() == ([1, 2, 3], [6, 8, 10], [[20, 25, 5], [5, 20, 10], [0, 5, 10]])


def test_heights_in_feet_are_converted_once_the_case_says_to_what():
    saved(f"Hs (ft),6,8,10{GRID}")
    assert advised(seas, "heights are in ft")[0] == close([0.3048, 0.6096, 0.9144], 1e-12)
    assert seas(height_unit="ft")[0] == [1, 2, 3]


@pytest.mark.parametrize(("name", "order"), [("Tp", None), ("Te", -1), ("Tm01", 1), ("T1", 1)])
@pytest.mark.parametrize("gamma", [1, 3.3])
def test_other_periods_are_converted_by_the_spectrum_in_use(name, order, gamma):
    def moment(n):
        def density(w):
            return (
                w ** (n - 5) * np.exp(-1.25 / w**4) * gamma ** np.exp(-0.5 * ((w - 1) / (0.07 if w < 1 else 0.09)) ** 2)
            )

        return sum(integrate.quad(density, *ends)[0] for ends in ((0.2, 1), (1, 3), (3, np.inf)))

    saved(f"Hs/{name},6,8,10{GRID}")
    keys = {key: value for key, value in SEAS.items() if key != "stress_per_height"}
    transfer = {"kind": "oscillator", "omega": 2, "damping": 0.1}
    over_peak = 1 if order is None else (moment(0) / moment(order)) ** order
    periods = part(rel.RangeModel, **keys, transfer=transfer, gamma=gamma).scatter.periods
    assert periods == close(np.array([6, 8, 10]) * math.sqrt(moment(0) / moment(2)) / over_peak, 1e-5)


def test_results_may_be_counted_or_marked_in_words():
    grouped = read_sample(Path("4-grouped.csv"), column="strength").values
    assert (len(grouped), grouped.mean()) == (100, close(355.4, 1e-12))
    lives = read_sample(Path("9-runout-words.csv"))
    assert (lives.values.tolist(), lives.above.tolist()) == ([2.1e5, 3.5e5, 4.8e5, 9e5], [2e6, 2e6])
    trial = read_detections(saved("size,hit,count|1,no,2|1,yes,1|3,yes,1"))
    assert (trial.sizes.tolist(), trial.readings.ravel().tolist()) == ([1, 1, 1, 3], [0, 0, 1, 1])


@pytest.mark.parametrize(
    "text", ["N,failed|5,yes|7,yes|9,no", "N,end|5,F|7,F|9,S", "N|5|7|9 (run-out)", "N,note|5,|7,|9,RO"]
)
def test_a_run_out_is_marked_in_many_ways(text):
    assert [values.tolist() for values in read_sample(saved(text))[:2]] == [[5, 7], [9]]


@pytest.mark.parametrize("cell", ["61*", "cracked", "not tested"])
@pytest.mark.parametrize("place", [0, 2, 4])
def test_a_result_that_is_no_number_is_refused_wherever_it_stands(cell, place):
    rows = ["A1,148", "A2,152", "A3,167", "A4,160"]
    rows.insert(place, f"A5,{cell}")
    with pytest.raises(rel.ModelError, match=f'row {place + 2}: .* "{re.escape(cell)}"'):
        read_sample(saved("|".join(["specimen,Kc", *rows])))


def test_a_missing_value_code_warns_until_it_is_named():
    assert "holds -999 in 2 of its rows" in jaxrel("rainflow 5-missing-code.csv").stderr
    done = jaxrel("rainflow 5-missing-code.csv --missing -999 --json")
    assert (max(json.loads(done.stdout)["ranges"]), done.stderr) == (50, "")
    record = part(rel.RangeModel, kind="record", table="5-missing-code.csv", missing=-999)
    assert (record.ranges.max(), record.duration * 31_557_600) == (close(50, 1e-12), close(7, 1e-12))
    with pytest.warns(rel.ReliabilityWarning, match="holds 99 in 4 .* --missing 99"):
        read_sample(Path("6-buoy.txt"), column="WVHT")
    assert read_sample(Path("6-buoy.txt"), column="WVHT", missing=[99]).values.tolist() == [1.2, 1.5, 1.9, 1.4]


def test_codes_and_comments_are_found_far_into_a_record():
    cells = [f"{value:.2f}" for value in np.random.default_rng(0).normal(0, 50, 3000)]
    cells[1500], cells[2500], cells[2600] = "#12.5", "5000", "5000"
    with open_record(saved("|".join(["stress", *cells]))) as record:
        assert sum(map(len, record.chunks())) == 2999
    assert re.search('row 1502: "#12.5" is commented out.*holds 5000 in 2', " ".join(record.doubts))


def test_columns_that_are_set_against_each_other_must_share_a_unit():
    with pytest.raises(rel.ModelError, match="in different units"):
        read_measurements(saved("true (mm),measured (in)|1,0.04|2,0.08"))
    with pytest.warns(rel.ReliabilityWarning, match="thousands"):
        assert read_specimens(saved("kcycles,p,q|0,1,1|10,2,3")).cycles.tolist() == [0, 1e4, 0, 1e4]


def test_a_case_and_a_command_say_what_they_read():
    assert (
        '1-cycle-list.csv: 5 rows; "Count" as counts of cycles, 0.5 to 1, total 3.5; '
        '"Range" as stress ranges, 40 to 200; "Mean" as mean stresses, -20 to 30; not used: "Start", "End"'
    ) in case_text(rel.load_case("1-cycle-list.toml"))
    line = 't.csv: 3 rows; "x" as samples, -2 to 5; "time_s" as times, total 2 s; skipped: row 3: "# zeroed"'
    assert line in jaxrel(f"rainflow {saved('time_s,x|0,1|# zeroed|1,5|2,-2')}").stdout


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"%PDF-1.7\n", "a PDF"),
        (b"\x1f\x8b\x08\0", "a compressed archive"),
        (b"PAR1\x15\0", "a Parquet"),
        (b"", "a binary"),
    ],
)
def test_a_binary_file_is_called_what_it_is(start, name):
    TABLE.write_bytes(start + np.sin(np.arange(200.0)).tobytes())
    assert f"t.csv: is {name}" in jaxrel("rainflow t.csv").stderr


def welds():
    """The first cell of each row that a batch would assess, and its warnings."""
    with warnings.catch_warnings(record=True, action="always") as heard, open_listing(TABLE, len) as listing:
        count, _, left_out, _ = survey(listing, [1], None, lambda unit: unit == "years")
    with open_listing(TABLE, len) as listing:
        names = [row.cells[0] for row in listing.rows if row.number not in left_out]
    assert count == len(names)
    return names, " ".join(str(each.message) for each in heard)


def test_a_batch_keeps_a_weld_named_sum_and_names_what_it_leaves_out():
    saved("weld,service.life|A,20|Sum,25|#3,30")
    assert welds() == (["A", "Sum", "#3"], "")
    saved("weld,service.life|,years|A,20|# checked|B,25|Total,45")
    names, told = welds()
    assert (names, re.findall(r"row (\d)", told)) == (["A", "B"], ["2", "4", "6"])
    saved("weld,service.life|,days|A,20")
    with pytest.raises(rel.ModelError, match='row 2: gives the unit "days"'):
        welds()


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16"])
def test_a_name_far_into_a_batch_keeps_its_letters(encoding):
    TABLE.write_bytes(("weld,service.life\n" + f"{'W' * 1000},20\n" * 1100 + "Süd-Ø,25\n").encode(encoding))
    assert welds()[0][-1] == "Süd-Ø"
