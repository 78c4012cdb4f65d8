import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate
from support import close, lognormal_above, slope

import jaxrel as rel
from jaxrel.cases.schema import Reader
from jaxrel.cases.summary import case_text

K = 1.12 * np.sqrt(np.pi)  # per unit of stress and of √a
EDGE = rel.ConstantGeometry(1.12)
NASGRO = {"toughness": 60, "p": 0.5, "q": 0.5, "constraint": 2}


def crack(law, cycles):
    return rel.Component(0.5, 20, EDGE, law, cycles)


def life_on_a_grid(rate):
    a = np.geomspace(0.5, 20, 4001)
    return integrate.simpson(a / rate(K * np.sqrt(a)), x=np.log(a))


def test_the_laws_with_a_stress_ratio_give_their_check_values():
    assert rel.Walker(1e-11, 3, 0.5)(10, 20) == close(2.8284e-8, 2e-5)
    assert rel.Forman(1e-9, 3, 60)(10, 20) == close(5e-8, 1e-12)
    assert rel.Forman(1e-9, 3, 60, stress_ratio=0.5)(10, -5) == close(5e-8, 1e-12)
    nasgro = rel.Nasgro(1e-11, 3, threshold=3, **NASGRO)
    assert nasgro(10, 20) == close(7.5668e-9, 1e-5)
    assert nasgro.closure(np.array([-1, 0, 0.5])) == pytest.approx([0.2438, 0.3257, 0.5481], abs=5e-5)


def test_closure_leaves_the_part_of_a_cycle_in_which_the_crack_is_open():
    assert rel.Elber(1, 1, u0=0.5, u1=0.4)([10, 10, 40], np.array([10, 20, 10])) == close([5, 7, 0.46 * 11], 1e-12)
    assert rel.Elber(1, 1, opening=4)([10, 10, 3], np.array([10, 20, 3])) == pytest.approx([6, 10, 0])


def test_the_hyperbolic_sine_is_that_of_virklers_panels_and_is_capped():
    law = rel.HyperbolicSine(0.5, 3.4477, -1.3902 - np.log10(35), -4.5348 + np.log10(25.4))
    delta_k = np.array([250.0, 600, 1500])
    assert law(delta_k) == close(
        25.4 * 10 ** (0.5 * np.sinh(3.4477 * (np.log10(delta_k / 35) - 1.3902)) - 4.5348), 1e-11
    )
    assert law(1e9) == close(25.4 * 10**-0.5348, 1e-11)


def test_steel_in_air_gives_its_check_values():
    for law in (rel.SteelGrowth("air", curve="mean"), rel.TwoStage(4.8e-18, 5.1, 5.86e-13, 2.88, threshold=63)):
        assert law([62.9, 100, 500]) == close([0, 7.6075e-8, 3.4748e-5], 1e-5)


@pytest.mark.parametrize(
    ("environment", "knees"),
    {
        "air": (363, 315, 196, 144),
        "free-corrosion": (1336, 993, 1098, 748),
        "cathodic-850": (462, 434, 323, 290),
        "cathodic-1100": (576, 514, 517, 415),
    }.items(),
)
def test_the_knees_and_the_scatter_of_steel_are_as_published(environment, knees):
    def steel(ratio, curve, **more):
        return rel.SteelGrowth(environment, curve=curve, stress_ratio=ratio, **more)

    found = [steel(ratio, curve).breakpoints()[0] for ratio in ("low", "high") for curve in ("mean", "upper")]
    assert found == pytest.approx(knees, abs=1)
    for ratio in ("low", "high"):
        assert steel(ratio, "mean", scatter=2)([100, 3000]) == close(steel(ratio, "upper")([100, 3000]), 0.005)


def test_steel_is_converted_to_the_units_of_the_model():
    air, sea = (rel.SteelGrowth(name, curve="simplified", length_unit="m") for name in ("air", "free-corrosion"))
    assert (air(10), sea(1), air.threshold) == (close(1.647547e-8, 1e-6), close(7.2732e-11, 1e-5), close(1.992, 2e-4))
    inches = rel.SteelGrowth("air", curve="mean", length_unit="in", stress_unit="ksi")
    assert 25.4 * inches(np.array([100, 500]) / 34.7485) == close([7.6075e-8, 3.4748e-5], 5e-5)


def test_a_table_is_a_power_between_rows_and_beyond_them():
    table, law = rel.TabulatedGrowth([10, 100, 1000], [1e-10, 1e-5, 1e-2]), rel.TwoStage(1e-15, 5, 1e-11, 3)
    assert table([1, 30, 300, 1e4]) == close(law([1, 30, 300, 1e4]), 1e-12)


LAWS = [
    rel.Walker(1e-11, 3, 1),
    rel.Forman(1e-9, 0.8, 60),
    rel.Nasgro(1e-11, 3, threshold=3, **NASGRO),
    rel.Elber(1e-11, 3, u0=0.5, u1=0.4),
    rel.Elber(1e-11, 3, opening=4),
    rel.HyperbolicSine(0.5, 3.4, -1.4, -4.5),
]
_rates_and_slopes = jax.jit(
    lambda laws, *k: [jax.value_and_grad(type(law).__call__, (0, 1, 2))(law, *k) for law in laws]
)


@given(st.sampled_from([1e-200, 1e-9, 3, 10, 60, 1e9]), st.sampled_from([-1e9, -5, 0, 1e-200, 4, 60, 1e9]))
def test_no_cycle_gives_a_rate_or_a_derivative_that_is_not_finite(delta_k, k_max):
    assert np.isfinite(jax.tree.leaves(_rates_and_slopes(LAWS, float(delta_k), float(k_max)))).all()


def nasgro(delta_k, k_max, threshold):
    r, (a0, a1) = 1 - delta_k / k_max, (0.345 * np.cos(0.15 * np.pi) ** 0.5, 0.0819)
    f = np.maximum(r, a0 + a1 * r + (2 - 3 * a0 - 2 * a1) * r**2 + (2 * a0 + a1 - 1) * r**3)
    effective = k_max * (1 - np.where(r < 0, a0 + a1 * np.maximum(r, -2), f))
    return 1e-12 * effective**3 * np.sqrt(np.maximum(1 - threshold / delta_k, 0) / np.maximum(1 - k_max / 1000, 0.01))


TABLE = np.geomspace(40, 1500, 15), 1e-4 * 10 ** (0.5 * np.sinh(2.5 * np.log10(np.geomspace(40, 1500, 15) / 300)) * 2)
# The law as a function of one parameter, that parameter, and the same rate in NumPy.
LIVES = {
    "walker": (lambda x: rel.Walker(1e-12, 3, x), 0.6, lambda dk, top, x: 1e-12 * (dk / (dk / top) ** (1 - x)) ** 3),
    "forman": (
        lambda x: rel.Forman(1e-9, 3, x),
        1000.0,
        lambda dk, top, x: 1e-9 * dk**3 / np.maximum(dk / top * x - dk, 0.01 * dk / top * x),
    ),
    "nasgro": (lambda x: rel.Nasgro(1e-12, 3, threshold=x, **NASGRO | {"toughness": 1000}), 105.0, nasgro),
    "elber": (
        lambda x: rel.Elber(1e-12, 3, opening=x),
        190.0,
        lambda dk, top, x: 1e-12 * np.clip(top - x, 0, dk) ** 3,
    ),
    "sine": (
        lambda x: rel.HyperbolicSine(0.5, x, -2.6, -4),
        3.4,
        lambda dk, top, x: 10 ** (np.clip(0.5 * np.sinh(x * (np.log10(dk) - 2.6)), -100, 4) - 4),
    ),
    "table": (
        lambda x: rel.TabulatedGrowth(x * TABLE[0], TABLE[1], threshold=60),
        1.0,
        lambda dk, top, x: 1e-30 + (dk >= 60) * np.exp(np.interp(np.log(dk / x), *np.log(TABLE))),
    ),
}


@pytest.mark.parametrize("name", LIVES)
def test_life_under_equal_cycles_and_its_derivative_match_quadrature(name):
    make, x, rate = LIVES[name]

    def exact(x):
        return life_on_a_grid(lambda k: rate(80 * k, 140 * k, x))

    life, change = jax.value_and_grad(lambda x: rel.time_to_size(crack(make(x), rel.ConstantRanges(80, mean=100))))(x)
    assert (life, change) == (close(exact(x), 1e-3), close(slope(exact, x, 1e-4), 5e-3))


@pytest.mark.parametrize("name", LIVES)
def test_life_under_random_ranges_and_its_derivative_match_quadrature(name):
    make, x, rate = LIVES[name]
    shares = np.linspace(0, 1, 2001)

    def exact(x):
        def mean_rate(k):
            lowest = {"nasgro": x, "table": 60.000001}.get(name, 1e-6) / k[:, None]
            lowest = np.maximum(lowest, 2 * (x / k[:, None] - 60)) if name == "elber" else lowest
            ranges = lowest + 170 * shares**2
            density = ranges / 22**2 * np.exp(-(ranges**2) / (2 * 22**2)) * 340 * shares
            return integrate.simpson(density * rate(k[:, None] * ranges, k[:, None] * (60 + ranges / 2), x), x=shares)

        return life_on_a_grid(mean_rate)

    life, change = jax.value_and_grad(lambda x: rel.time_to_size(crack(make(x), rel.RayleighRanges(22, mean=60))))(x)
    assert (life, change) == (close(exact(x), 1e-3), close(slope(exact, x, 1e-4), 5e-3))


def test_a_crack_that_never_opens_never_grows():
    for law, mean in ((rel.Elber(1e-12, 3, opening=200), 40), (rel.Walker(1e-12, 3, 0.5), -50)):
        shut = crack(law, rel.ConstantRanges(80, mean=mean))
        assert (rel.time_to_size(shut), rel.size_at_time(shut, 1e9)) == (np.inf, close(0.5, 1e-9))


def paris_time(size):
    return 20 * (0.4**-0.5 - size**-0.5)


CURVE = {"times": paris_time(np.geomspace(0.4, 20, 30)), "sizes": np.geomspace(0.4, 20, 30)}


def test_a_growth_curve_is_followed_from_any_initial_size():
    def life(initial, bias):
        return rel.time_to_size(rel.Component(initial, 20, EDGE, rel.GrowthCurve(**CURVE, bias=bias)))

    exact = (paris_time(20) - paris_time(0.5)) / 2
    assert jax.value_and_grad(life, (0, 1))(0.5, 2.0) == (close(exact, 1e-5), close((-5 * 0.5**-1.5, -exact / 2), 1e-3))


def test_a_growth_curve_with_a_random_rate_and_flaws_below_its_start():
    law = rel.GrowthCurve(**CURVE, bias=rel.LogNormal(mean=1, cov=0.5))
    component = rel.Component(rel.LogNormal(log_mean=np.log(0.5), log_std=0.3), 20, EDGE, law)
    u = np.linspace(-8, 8, 401)
    lives = paris_time(20) - paris_time(0.5 * np.exp(0.3 * u))
    exact = np.average(lognormal_above(1, 0.5, lives / 6), weights=np.exp(-(u**2) / 2))
    assert rel.assess(component, times=6).pf == close(exact, 0.01)


def test_on_a_growth_curve_the_geometry_serves_the_fracture_criterion():
    law, fracture = rel.GrowthCurve(**CURVE, bias=rel.LogNormal(mean=1, cov=0.5)), rel.BrittleFracture(100 * K * 2)
    component = rel.Component(0.5, 20, EDGE, law, stress=100.0, fracture=fracture)
    exact = lognormal_above(1, 0.5, (paris_time(4) - paris_time(0.5)) / 6)
    assert rel.assess(component, times=6).pf == close(exact, 0.01)


def test_the_scatter_of_steel_gives_the_probability_that_its_fatal_score_has():
    def rate(k, score):
        return np.minimum(4.8e-18 * 10 ** (0.32 * score) * k**5.1, 5.86e-13 * 10 ** (0.171 * score) * k**2.88)

    weld = crack(rel.SteelGrowth("air", curve="mean", scatter=rel.Normal(mean=0, std=1)), rel.ConstantRanges(60))
    assert rel.assess(weld, times=life_on_a_grid(lambda k: rate(60 * k, 3))).beta == close(3, 1e-3)


def read(folder, base, table, text=None, units=None):
    if text is not None:
        (folder / "table.csv").write_text(text, encoding="utf-8")
        table = table | {"table": "table.csv"}
    return Reader(folder, {"length": "mm", "stress": "MPa", "time": "year"} if units is None else units).value(
        base, table
    )


def test_tables_come_from_files(tmp_path):
    law = read(tmp_path, rel.GrowthLaw, {"kind": "table"}, "da/dN (mm/cycle),ΔK (MPa√mm)\n1e-7,100\n1e-4,1000\n")
    assert law(200) == close(8e-7, 1e-12)
    curve = read(tmp_path, rel.GrowthLaw, {"kind": "curve"}, "Crack depth [mm],Years\n1,0\n2,5\n4,8\n")
    assert (curve.times.tolist(), curve.sizes.tolist()) == ([0, 5, 8], [1, 2, 4])
    strength = read(tmp_path, rel.FractureCriterion, {"kind": "table"}, "a (mm),Strength (MPa)\n0,300\n9,100\n")
    assert strength.strengths.tolist() == [300, 100]
    history = read(tmp_path, rel.RangeModel, {"kind": "sequence", "unit": "GPa"}, "n,Smin,Smax\n9,0,1\n1,-1,2\n")
    assert np.array([history.peaks, history.valleys, history.counts]).tolist() == [[1e3, 2e3], [0, -1e3], [9, 1]]
    assert read(tmp_path, rel.RangeModel, {"kind": "sequence"}, "80,0\n90,5\n").counts is None
    numbered = read(tmp_path, rel.RangeModel, {"kind": "sequence"}, "row,max,min\n1,80,0\n2,90,5\n")
    assert (numbered.peaks.tolist(), numbered.valleys.tolist(), numbered.counts) == ([80, 90], [0, 5], None)


@pytest.mark.parametrize(
    ("base", "kind", "text", "message"),
    [
        (rel.GrowthLaw, "table", "dK (MPa√m),rate\n10,1e-8\n20,1e-7\n", "is in m, but the case is in mm"),
        (rel.GrowthLaw, "table", "dK (MPa sqrt(m)),rate\n10,1e-8\n20,1e-7\n", "is in m, but"),
        (rel.GrowthLaw, "table", "dK,da/dN [in/cycle]\n10,1e-8\n20,1e-7\n", "is in in, but"),
        (rel.GrowthLaw, "curve", "cycles,a\n0,1\n5,2\n8,4\n", "is in cycles, but the case is in year"),
        (rel.GrowthLaw, "curve", "time (h),a\n0,1\n5,2\n8,4\n", "is in h, but the case is in year"),
        (rel.RangeModel, "sequence", "run,max,min\n1,80,0\n2,90,0\n", '"run" is not understood'),
        (rel.RangeModel, "sequence", "range,mean\n80,40\n90,45\n", '"range" is not understood'),
    ],
)
def test_a_table_that_would_be_misread_is_refused(tmp_path, base, kind, text, message):
    with pytest.raises(rel.ModelError, match=message):
        read(tmp_path, base, {"kind": kind}, text)


def test_a_preset_takes_the_units_of_the_case_and_needs_them(tmp_path):
    table = {"kind": "steel", "environment": "Free corrosion", "curve": "simplified"}
    assert read(tmp_path, rel.GrowthLaw, table, units={"length": "m", "stress": "MPa"})(1) == close(7.2732e-11, 1e-5)
    with pytest.raises(rel.ModelError, match=r"kind: .* Add length to \[units\]"):
        read(tmp_path, rel.GrowthLaw, table, units={"stress": "MPa"})


CASE = """
units = { length = "mm", stress = "MPa" }
service = { life = 10 }
[component]
initial_size = 1
critical_size = 4
geometry = { kind = "constant" }
"""
EQUAL = 'cycles = { kind = "sequence", peaks = [90, 130], valleys = [0, 0], counts = [99, 1] }\n'


@pytest.mark.parametrize(
    ("lines", "shown"),
    [
        (EQUAL + 'growth = { kind = "steel", environment = "air", curve = "upper" }', "steel: BS 7910, after King"),
        (
            EQUAL
            + 'growth = { kind = "paris", c = 2e-13, m = 3, retardation = { yield_strength = 400, exponent = 2 } }',
            "growth.retardation.exponent",
        ),
        ('growth = { kind = "curve", times = [0, 5, 8], sizes = [1, 2, 4] }', "its median)  8"),
    ],
)
def test_a_case_shows_its_law(tmp_path, lines, shown):
    (tmp_path / "case.toml").write_text(CASE + lines)
    assert shown in case_text(rel.load_case(tmp_path / "case.toml"))


def test_a_retarded_life_of_few_passes_gets_a_warning(tmp_path):
    law = 'growth = { kind = "paris", c = 2e-13, m = 3, retardation = { yield_strength = 400, exponent = 2 } }'
    (tmp_path / "case.toml").write_text(CASE + EQUAL.replace("99,", "99999,") + law)
    with pytest.warns(rel.ReliabilityWarning, match="passes of the history"):
        rel.load_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rel.TwoStage(1e-12, 3, 1e-18, 5), "m1: is the slope under the knee"),
        (lambda: rel.Walker(1e-11, 3, 1.5), "gamma: must be from 0 to 1"),
        (lambda: rel.Forman(1e-11, 3, 60, stress_ratio=1), "ratio: .* under 1"),
        (lambda: rel.Nasgro(1e-11, 3, **NASGRO), "threshold: this is missing"),
        (lambda: rel.Elber(1e-11, 3), "needs u0 and u1"),
        (lambda: rel.Elber(1e-11, 3, u0=0.5, u1=0.4, opening=3), "needs u0 and u1"),
        (lambda: rel.TabulatedGrowth([1, 2], [0, 1]), "For no growth, give a threshold"),
        (lambda: rel.TabulatedGrowth([1, 2], [2, 1]), "rates: must not fall"),
        (lambda: rel.SteelGrowth("seawater", curve="mean"), "environment: unknown choice"),
        (lambda: rel.SteelGrowth("air", curve="upper", scatter=1), "scatter: is only for"),
        (lambda: rel.SteelGrowth("air", curve="mean", length_unit="yard"), "length_unit: unknown unit"),
        (lambda: rel.GrowthCurve([0, 1, 2], [1, 1, 2]), "sizes: must increase"),
        (lambda: rel.Component(0.5, 25, EDGE, rel.GrowthCurve(**CURVE)), "growth: .* Extend it to 25"),
        (lambda: rel.Component(0.1, 20, EDGE, rel.GrowthCurve(**CURVE)), "growth: the curve must start"),
        (lambda: crack(rel.GrowthCurve(**CURVE), rel.ConstantRanges(80)), "cycles: would do nothing"),
    ],
)
def test_a_wrong_law_is_refused_by_name(make, message):
    with pytest.raises(rel.ModelError, match=message):
        make()
