import contextlib
import dataclasses
import tomllib
import warnings

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from support import RISER, ROOT, close, riser

import jaxrel as rel
from jaxrel.cases.input_tables import long_lists
from jaxrel.cases.load import build_case
from jaxrel.cases.summary import case_text
from jaxrel.report.verification import formulas

GEOMETRY = RISER[RISER.index('kind = "fixed-shape"') : RISER.index("[component.growth]")]
FLAW = '{ distribution = "lognormal", mean = 1.2, cov = 0.8 }'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "weld.toml").write_bytes(text.encode(encoding))
        return rel.load_case(tmp_path / "weld.toml")

    return load


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (RISER, "utf-8"),
        (RISER.replace("\n", "\r\n"), "utf-8-sig"),
        (RISER, "utf-16"),
        (
            RISER.replace('"paris"', '"Paris"').replace("lognormal", "LogNormal").replace("fixed-shape", "FIXED_SHAPE"),
            "utf-8",
        ),
    ],
)
def test_a_case_is_the_model_that_python_builds(load, text, encoding):
    case = load(text, encoding)
    assert eqx.tree_equal(case.component, riser())
    assert case.times.tolist() == list(range(1, 26))


@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.toml")), ids=lambda path: path.stem)
def test_every_shipped_case_loads_with_no_warning_but_those_that_it_foretells(path):
    is_foretold = "the check of units says so" in path.read_text()
    with pytest.warns(rel.ReliabilityWarning, match="outside the usual") if is_foretold else contextlib.nullcontext():
        case = rel.load_case(path)
    assert case.title != path.stem


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"lognormal", mean = 2.5',
            '"lognorml", mean = 2.5',
            'component.growth.c: unknown distribution "lognorml". Did you mean "lognormal"?',
        ),
        ('"paris"', '"pariss"', 'component.growth: unknown kind "pariss". Did you mean "paris"?'),
        ("aspect = 0.2", "aspcet = 0.2", 'component.geometry: unknown key "aspcet". Did you mean "aspect"?'),
        ("[acceptance]", "[acceptence]", 'unknown key "acceptence". Did you mean "acceptance"?'),
        ("m = 3\n", "", "component.growth.m: this key is missing"),
        ('kind = "paris"\n', "", "component.growth.kind: this key is missing"),
        (f"[component.geometry]\n{GEOMETRY}", "", "component.geometry: this table is missing"),
        (FLAW, "-1", "component.initial_size: must be positive and finite, but is -1"),
        ("mean = 1.2", "mean = -1.2", "component.initial_size.mean: must be positive"),
        ("cov = 0.8", "cov = 0.8, std = 1", "component.initial_size: give std or cov, not both"),
        ("target_pf = 1e-5", "target_pf = 1", "service.target_pf: must lie between 0 and 1"),
        ("target_pf = 1e-5", "", "service.target_pf: this key is missing"),
        ("life = 25", 'life = "25 years"', 'service.life: must be a number, but is the text "25 years"'),
        ("life = 25", "life = true", "service.life: must be a number, but is true"),
        ("life = 25", "life = nan", "service.life: must be positive and finite"),
        ("scale = 5", "scale = [5, 6]", "component.cycles.scale: must be a number, but is a list"),
        ("y = 1.12", "y = 1,12", "is not valid TOML.*line 20.*with a point"),
        ('"mm"', '"mmm"', 'units.length: unknown unit "mmm". Did you mean "mm"?'),
        ('"year"\n\n[service]', '"cycle"\n[service]\ntarget_per = "year"', "service.target_per: a yearly target needs"),
        ("format = 1", "format = 2", "format: .*newer format"),
        (GEOMETRY, 'kind = "table"\ntable = "k.csv"\n', 'component.geometry.table: ".*k.csv": there is no such file'),
        (GEOMETRY, 'kind = "table"\nsizes = [0.1, 15]\nk = [1, 9]\n', "component.geometry: the K table ends before"),
        (
            "[acceptance]",
            '[[correlations]]\nbetween = ["growth.c", "growth.m"]\nrho = 0.5',
            "correlations: unknown random",
        ),
        ("[acceptance]", "[analysis]\ntimes = [1, -1]", "analysis.times: .* entry 2 is -1"),
        ("[acceptance]", f"[analysis]\ntimes = {list(range(10_001))}", "analysis.times: has 10,001 entries"),
        ("[acceptance]", "x = " + "[" * 5000, "is nested deeper than the limit of 32"),
        ("[acceptance]", "x." * 100_000 + "y = 1", "is nested deeper than the limit of 32"),
        ("[acceptance]", "#" * 1_000_000, "is larger than the limit of 1 MB"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_names_the_file_the_key_and_the_fix(load, old, new, message):
    assert old in RISER
    with pytest.raises(rel.ModelError, match=f"weld.toml: {message}"):
        load(RISER.replace(old, new))


def test_a_constant_in_the_wrong_units_warns(load):
    with pytest.warns(rel.ReliabilityWarning, match="Check the units"):
        load(RISER.replace("2.5e-13", "1.65e-11"))
    in_metres = load(RISER.replace("2.5e-13", "1.65e-11").replace('"mm"', '"m"'))
    assert "1.18e-07 m" in case_text(in_metres)  # the median constant times 20³


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("toughness = 150", "fracture.toughness: 150 MPa√mm is 4.74 MPa√m, .* 1 MPa√m is 31.62 MPa√mm"),
        ("ctod = 0.00025", "fracture.ctod: 0.00025 mm is 2.5e-07 m"),
    ],
)
def test_a_toughness_in_the_wrong_units_warns(load, keys, message):
    steel = "yield_strength = 450\ntensile_strength = 535\nmodulus = 207000"
    text = f'{RISER}\n[component.stress]\nkind = "extreme"\nvalue = 200\n[component.fracture]\nkind = "option-1"'
    with pytest.warns(rel.ReliabilityWarning, match=message):
        load(f"{text}\n{steel}\n{keys}")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cov = 0.15", "cov = 15", "component.cycles.bias.cov: 15 means 1,500 %.* write 0.15"),
        ("rate = 4e6", "", "component.cycles.rate: this is missing, so there is one cycle a year"),
        ("rate = 4e6", "rate = 0.125", r"cycles.rate: .* For 0.125 Hz, write 3.945e\+06"),
        ('time = "year"', 'time = "second"', r"cycles.rate: .* are 4e\+06 Hz"),
        ("[acceptance]", '[acceptance]\nsizing = { kind = "proportional", cov = 20 }', "acceptance.sizing.cov: 20"),
    ],
)
def test_a_likely_slip_warns(load, old, new, message):
    with pytest.warns(rel.ReliabilityWarning, match=message):
        load(RISER.replace(old, new))


def test_slips_are_found_in_each_part_of_a_sum_and_in_an_sn_case(load):
    text = """
        units = { stress = "MPa", time = "year" }
        service = { life = 20 }
        fatigue.curve = { kind = "power-law", measure = "range", m = 3, log10_a = 12 }
        fatigue.cycles.kind = "sum"
        fatigue.cycles.parts = [{ kind = "constant", range = 200, rate = 1 }, { kind = "Rayleigh", scale = 9 }]
    """
    with pytest.warns(rel.ReliabilityWarning, match="fatigue.cycles.parts.1.rate: this is missing") as heard:
        load(text)
    assert len(heard) == 1
    load(text.replace('"year"', '"cycle"'))


def test_a_threshold_in_the_wrong_units_warns(load):
    with pytest.warns(rel.ReliabilityWarning, match="growth.threshold: 2 MPa√mm is 0.0632 MPa√m"):
        load(RISER.replace("m = 3\n", "m = 3\nthreshold = 2\n"))


def test_tables_correlations_and_shared_variables(load, tmp_path):
    (tmp_path / "k.csv").write_text("a;K\n0,1;1\n40;20\n")
    bias = (
        '{ distribution = "truncated", base = { distribution = "normal", mean = 1, std = 0.1 }, low = 0, shared = "b" }'
    )
    text = RISER.replace(GEOMETRY, f'kind = "table"\ntable = "k.csv"\nbias = {bias}\n').replace(
        "m = 3", f"m = 3\nbias = {bias}"
    )
    case = load(text + '[[correlations]]\nbetween = ["growth.c", "b"]\nrho = 0.3\n')
    assert case.component.correlation == {("growth.c", "b"): 0.3}
    assert [path.name for path in case.files] == ["weld.toml", "k.csv"]
    rate = 2.5e-13 / 1.25**0.5 * 4e6 * 6 * (5 / 1.0225**0.5) ** 3 * 10**1.5
    assert rel.time_to_size(case.component) == close(
        2 * ((1.2 / 1.64**0.5) ** -0.5 - (20 / 1.01**0.5) ** -0.5) / rate, 1e-6
    )


@pytest.mark.parametrize(("unit", "period"), [("Years", 1), ("day", 365.25), ("hours", 8766), ("cycle", None)])
def test_the_period_follows_from_the_unit_of_time(load, unit, period):
    case = load(RISER.replace('"year"', f'"{unit}"').replace("life = 25", "life = 27.5"))
    assert (case.period, case.times[-1]) == (period, 27.5)


CYCLES = RISER[RISER.index('kind = "weibull"') : RISER.index("[acceptance]")]
# The example of ASTM E1049, whose cycles have Σ n range³ = 1094.
RECORD = "".join(f"{900 * row},{value}\n" for row, value in enumerate([-2, 1, -3, 5, -1, 3, -4, 4, -2]))
HISTOGRAM = "Range,W1,W2\n10,1,100\n20,1,10\n"


@pytest.fixture
def damage(load, tmp_path):
    """Σ rate · range³ of a range model with these keys and this table."""

    def damage(keys, table):
        (tmp_path / "t.csv").write_text(table, encoding="utf-8")
        case = load(RISER.replace(CYCLES, f'table = "t.csv"\n{keys}\n'))
        ranges, _, rates = case.component.cycles.cycles(0.0, None)
        return float(np.asarray(rates) @ np.asarray(ranges) ** 3)

    return damage


@pytest.mark.parametrize(
    ("keys", "table", "expected"),
    [
        ('kind = "record"', "time_s,stress\n" + RECORD, 1094 * 8766 / 2),
        ('kind = "record"\nduration = 2\nunit = "ksi"\ncolumn = 2', "t,s\n" + RECORD, 547 * 6.894757**3),
        ('kind = "record"\nduration = 1\nstress_per_unit = 0.2\ngate = 7', "t,SG1 (µε)\n" + RECORD, 876.5 * 0.008),
        ('kind = "record"\nduration = 1\nresidue = "repeat"', RECORD, 27 + 64 + 343 + 729),
        ('kind = "histogram"\ncolumn = "w2"\nduration = 0.5', HISTOGRAM, 2 * (1e5 + 8e4)),
        ('kind = "histogram"\ncolumn = "W2"\nbins = "upper-edges"', HISTOGRAM, 100 * 5**3 + 10 * 15**3),
        ('kind = "histogram"\nunit = "kPa"\nbins = "upper-edges"', "S,N\n0-2000,5\n2000-4000,1\n", 5 + 27),
        ('kind = "histogram"\nduration = 25', "Range,Cycles in 25 years\n1,50\n2,25\n", 2 + 8),
        ('kind = "histogram"', "Range,Cycles to failure,Cycles per year\n1,9e8,5\n2,1e8,1\n", 5 + 8),
        ('kind = "histogram"', "Mean stress,Stress,Cycles at 12a\n100,1,5\n100,2,1\n", 5 + 8),
        ('kind = "histogram"\ncolumn = "Probability"', "Range,Probability\n1,0.75\n2,0.25\n", 0.75 + 2),
        ('kind = "sequence"', "Step,Peak,Valley\n1,3,1\n2,1,0\n", 8 + 1),
        ('kind = "sequence"', "No.,S_max,S_min,No. of cycles\n1,3,1,2\n2,1,0,5\n", 16 + 5),
    ],
)
def test_ranges_come_from_a_record_or_a_histogram(damage, keys, table, expected):
    assert damage(keys, table) == close(expected, 1e-12)


@pytest.mark.parametrize(
    ("keys", "table", "message"),
    [
        ('kind = "record"', "time,stress\n" + RECORD, 'duration: .* unit of time of "time" is not stated'),
        ('kind = "record"', "time_s,strain\n" + RECORD, "stress_per_unit: this key is missing"),
        ('kind = "record"', "time_s,S [ksi]\n" + RECORD, 'unit: .* Add unit = "ksi"'),
        ('kind = "record"\ngate = 10', "time_s,S\n" + RECORD, "table: .* no cycles as large as the gate"),
        ('kind = "record"\ngate = -1', RECORD, "gate: must be a finite number that is not negative"),
        ('kind = "record"', RECORD.replace(",5", ",x"), 'table: ".*t.csv": row 4: .* "x"'),
        ('kind = "histogram"', HISTOGRAM, 'table: .* "W1", "W2"'),
        ('kind = "histogram"\ncolumn = "W1"\nunit = "hour"', HISTOGRAM, "unit: must be a unit of stress"),
        ('kind = "histogram"\nsheet = "A"', HISTOGRAM, "table: .* not a workbook"),
        ('kind = "histogram"', "Range,Cycles in 25 years\n1,5\n2,1\n", "duration: .* Add duration = 25"),
        ('kind = "histogram"', "Range,n\nMPa,1/day\n1,5\n2,1\n", "duration: .* Add duration = 0.00273785"),
        ('kind = "histogram"', "Range (ksi) at OD,n\n1,5\n2,1\n", 'unit: .* Add unit = "ksi"'),
        ('kind = "sequence"', "Peak,Valley,Cycles per month\n3,1,2\n1,0,5\n", "duration: .* = 0.0833333"),
        ('kind = "sequence"', "Peak,Valley,Count\n3,1,\n1,0,\n", 'table: .* "Count" holds no numbers'),
    ],
)
def test_a_table_that_leaves_a_doubt_names_the_key_that_settles_it(damage, keys, table, message):
    with pytest.raises(rel.ModelError, match=f"weld.toml: component.cycles.{message}"):
        damage(keys, table)


@pytest.mark.parametrize(
    ("keys", "headings", "message", "expected"),
    [
        ("duration = 13", "Range,Annual cycles", "implies duration = 1, but the case's 13 is used", 1),
        ("", "Tension range (kN),Cycles", "not headed as a stress, but is read in MPa", 13),
        ("", "Strain range,Cycles", "not headed as a stress", 13),
    ],
)
def test_a_heading_at_odds_with_the_case_warns(damage, keys, headings, message, expected):
    with pytest.warns(rel.ReliabilityWarning, match=message):
        assert damage(f'kind = "histogram"\n{keys}', f"{headings}\n1,5\n2,1\n") == close(expected, 1e-12)


@pytest.mark.parametrize("heading", ["N", "Flights", "Time (kcycles)"])
def test_a_growth_curve_in_cycles_is_not_taken_for_years(load, tmp_path, heading):
    (tmp_path / "t.csv").write_text(f"{heading},a\n0,0.5\n10,3\n20,30\n")
    parts = 'geometry = { kind = "constant" }\ngrowth = { kind = "curve", table = "t.csv" }'
    with pytest.raises(rel.ModelError, match=r"but the case is in year|is scaled"):
        load(f'units.time = "year"\nservice.life = 5\n[component]\ninitial_size = 1\ncritical_size = 20\n{parts}')


def test_a_report_lists_a_long_histogram_and_the_constants_of_a_preset(load, tmp_path):
    (tmp_path / "t.csv").write_text("range,n\n" + "".join(f"{row},{10**6 // row}\n" for row in range(1, 31)))
    case = load(RISER.replace(CYCLES, 'kind = "histogram"\ntable = "t.csv"\n'))
    (table,) = long_lists(case)
    assert (table[0], table[30]) == (["cycles.ranges", "cycles.counts"], ["30", "33333"])
    weld = dataclasses.replace(case.component, growth=rel.SteelGrowth("air", curve="upper"))
    assert "2.1e-17 ΔK^5.1 and 1.29e-12 ΔK^2.88" in str(formulas(dataclasses.replace(case, component=weld)))


def test_a_gap_in_a_record_warns_and_is_no_part_of_its_duration(damage):
    with pytest.warns(rel.ReliabilityWarning, match="t.csv: row 10: a gap"):
        assert damage('kind = "record"', "time_s,S\n" + RECORD.replace("7200", "99000")) == close(547 * 8766, 1e-12)


SCALARS = st.one_of(st.floats(), st.integers(), st.booleans(), st.text(max_size=5), st.dates())
KEYS = st.sampled_from(["kind", "distribution", "mean", "table", "x"])
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=2))


@settings(max_examples=200)
@given(st.data())
def test_any_value_in_any_place_gives_a_case_or_a_model_error(data):
    document = tomllib.loads((ROOT / "models" / "riser-ultrasonic.toml").read_text())
    path = data.draw(st.sampled_from([path for path, _ in jax.tree.leaves_with_path(document)]))
    *parents, last = (step.key for step in path[: data.draw(st.integers(1, len(path)))])
    table = document
    for key in parents:
        table = table[key]
    table[last] = data.draw(VALUES)
    with contextlib.suppress(rel.ModelError), warnings.catch_warnings(action="ignore"):
        assert "initial_size" in case_text(build_case(document, ROOT / "weld.toml"))
