import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, special
from support import close, slope

import jaxrel as rel

C = 5.21e-13
EDGE = rel.ConstantGeometry(y=1.12)
EQUAL = rel.ConstantRanges(range=80)
RANGES, COUNTS = np.array([10.0, 25, 40, 70, 200]), np.array([1e6, 1e5, 1e4, 1e3, 0])
SEA = rel.ScatterDiagram(heights=[0.5, 3, 9, 30], periods=[6, 10], counts=[[50, 10], [20, 19], [0.1, 0.9], [0, 0]])


def crack(geometry=EDGE, growth=None, cycles=EQUAL, initial=0.5, **law):
    return rel.Component(initial, 20, geometry, growth or rel.Paris(**{"c": C, "m": 3} | law), cycles)


def edge_k(a):
    return 1.12 * np.sqrt(np.pi * a)


def life_by_scipy(rate, points=()):
    inside = [a for a in points if 0.5 < a < 20]
    return integrate.quad(lambda a: 1 / rate(a), 0.5, 20, points=inside or None, epsrel=1e-11, limit=500)[0]


def weibull_moment(scale, shape, above, m=3):
    return scale**m * special.gamma(1 + m / shape) * special.gammaincc(1 + m / shape, (above / scale) ** shape)


def test_life_and_its_derivative_match_the_closed_form():
    assert rel.time_to_size(crack()) == close(1_141_068.67, 1e-8)
    assert jax.grad(rel.time_to_size)(crack()).cycles.range == close(-42_790.07, 1e-6)
    assert rel.time_to_size(crack(m=2)) == close(np.log(40) / (C * (80 * edge_k(1)) ** 2), 1e-12)
    assert rel.time_to_size(crack(c=None, log_c=np.log(C / 2), bias=2)) == close(1_141_068.67, 1e-8)


def test_size_at_a_time_never_blows_up():
    times = np.array([0, 1, 6e5, 1.14e6, 1.3e6, 2e6])
    exact = np.minimum((0.5**-0.5 - 0.5 * C * (80 * edge_k(1)) ** 3 * np.minimum(times, 1.3e6)) ** -2, 20)
    np.testing.assert_allclose(rel.size_at_time(crack(), times), exact, rtol=1e-9)
    rates = jax.vmap(jax.grad(lambda time: rel.size_at_time(crack(), time)))(times)
    np.testing.assert_allclose(rates, np.where(exact < 20, C * (80 * edge_k(exact)) ** 3, 0), rtol=1e-7)


@given(st.floats(1.2, 8), st.floats(0.001, 10), st.floats(0.01, 0.99))
def test_size_at_a_time_inverts_the_time_to_a_size(m, initial, share):
    component = crack(initial=initial, m=m)
    time = share * rel.time_to_size(component)
    assert rel.time_to_size(component, rel.size_at_time(component, time)) == close(time, 1e-6)


def test_a_flaw_that_is_critical_has_no_life_and_one_under_the_threshold_never_grows():
    assert rel.time_to_size(crack(initial=25)) == 0
    asleep = crack(threshold=1.01 * 80 * edge_k(0.5))
    assert (rel.time_to_size(asleep), rel.size_at_time(asleep, 1e9)) == (np.inf, 0.5)
    assert rel.time_to_size(crack(threshold=0.99 * 80 * edge_k(0.5))) == close(1_141_068.67, 1e-6)


def test_a_fixed_shape_divides_k_by_the_root_of_q():
    for aspect in (0.2, 5):
        life = rel.time_to_size(crack(rel.FixedShape(y=1.12, aspect=aspect)))
        assert life == close(1_141_068.67 * (1 + 1.464 * 0.2**1.65) ** 1.5, 1e-8)


def sea_moment(above):
    rates = 3e7 * (np.asarray(SEA.counts) / SEA.periods).sum(axis=1) / 100
    return sum(
        rate * weibull_moment(np.sqrt(8) * 1.1 * 2 * h, 2, above) for rate, h in zip(rates, SEA.heights, strict=True)
    )


MODELS = {
    "weibull": (rel.WeibullRanges(scale=5, shape=0.8, rate=4e6, bias=1.2), lambda s: 4e6 * weibull_moment(6, 0.8, s)),
    "rayleigh": (rel.RayleighRanges(scale=18, rate=3), lambda s: 3 * weibull_moment(18 * np.sqrt(2), 2, s)),
    "sea-states": (rel.SeaStates(SEA, stress_per_height=2, exposure=3e7, bias=1.1), sea_moment),
    "histogram": (
        rel.HistogramRanges(RANGES / 2, COUNTS, duration=4, bias=2),
        lambda s: np.sum(COUNTS / 4 * RANGES**3 * (s <= RANGES)),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_threshold_applies_to_each_cycle_and_has_a_derivative(name):
    cycles, moment_above = MODELS[name]

    def exact(threshold):
        jumps = (threshold / (RANGES * edge_k(1))) ** 2
        return life_by_scipy(lambda a: C * edge_k(a) ** 3 * moment_above(threshold / edge_k(a)), jumps)

    assert rel.time_to_size(crack(cycles=cycles)) == close(exact(0.0), 1e-9)
    life, change = jax.value_and_grad(lambda threshold: rel.time_to_size(crack(cycles=cycles, threshold=threshold)))(
        63.0
    )
    assert life == close(exact(63.0), 1e-4)
    assert change == close(slope(exact, 63.0), 1e-3)


def test_a_table_of_k_is_exact_for_a_constant_factor_and_is_never_clamped():
    sizes = np.array([0, 1, 2, 5, 12, 30.0])
    table = rel.TabulatedGeometry(sizes, 100 * edge_k(sizes), stress=100)
    with pytest.warns(rel.ReliabilityWarning, match="K table starts at size 1"):
        assert rel.time_to_size(crack(rel.TabulatedGeometry(sizes[1:], edge_k(sizes[1:])))) == close(1_141_068.67, 1e-8)
    assert rel.time_to_size(crack(table)) == close(1_141_068.67, 1e-8)
    with pytest.raises(rel.ModelError, match=r"ends before the critical size.* Extend it to 20"):
        crack(rel.TabulatedGeometry(sizes[:-1], edge_k(sizes[:-1])))
    with pytest.raises(rel.ModelError, match="within the K table"):
        rel.time_to_size(crack(table), 31)


def test_k_that_dips_slows_the_crack_or_stops_it():
    sizes, k = np.array([0.4, 2, 4, 4.2, 4.4, 9, 25]), np.array([1.3, 2.8, 3.5, 1.0, 3.6, 6, 14])
    table = rel.TabulatedGeometry(sizes, k)

    def exact(threshold):
        a = np.geomspace(0.5, 20, 2_000_001)
        delta_k = np.exp(np.interp(np.log(a), np.log(sizes), np.log(k)))[:, None] * RANGES
        return np.trapezoid(1 / ((C * delta_k**3 * (delta_k >= threshold)) @ COUNTS), a)

    def life(threshold):
        return rel.time_to_size(crack(table, cycles=rel.HistogramRanges(RANGES, COUNTS), threshold=threshold))

    assert life(None) == close(exact(0), 1e-6)
    assert life(63.0) == close(exact(63), 1e-3)
    assert jax.grad(life)(63.0) == close(slope(exact, 63.0, 0.002), 5e-3)
    stopped = crack(table, threshold=1.1 * 80)
    assert rel.time_to_size(stopped) == np.inf
    assert rel.size_at_time(stopped, 1e9) == close(4 * 1.05 ** (np.log(1.1 / 3.5) / np.log(1 / 3.5)), 1e-6)


class CentreCrack(rel.ThroughCrack):
    width: rel.Parameter

    def factor(self, size):
        return 1 / jnp.sqrt(jnp.cos(jnp.pi * size / self.width))


class TwoSlopes(rel.GrowthLaw):
    knee: float

    def rate(self, delta_k, k_max):
        return C * delta_k**3 * jnp.minimum(1, (delta_k / self.knee) ** 2)

    def breakpoints(self):
        return self.knee


def test_a_users_geometry_and_law_work_with_ranges_split_at_the_knee():
    def exact(knee):
        def rate(a):
            k = np.sqrt(np.pi * a / np.cos(np.pi * a / 50))
            low = (weibull_moment(20, 1, 30 / k, 5) - weibull_moment(20, 1, knee / k, 5)) * (k / knee) ** 2
            return C * k**3 * (low + weibull_moment(20, 1, knee / k))

        return life_by_scipy(rate)

    def life(knee):
        return rel.time_to_size(crack(CentreCrack(50), TwoSlopes(knee, threshold=30), rel.WeibullRanges(20, 1)))

    assert jax.value_and_grad(life)(196.0) == close((exact(196.0), slope(exact, 196.0)), 1e-4)


def test_a_subclass_that_changes_the_formula_does_not_inherit_the_closed_form():
    class Halved(rel.Paris):
        def rate(self, delta_k, k_max):
            return super().rate(delta_k, k_max) / 2

    class Rising(rel.ConstantGeometry):
        def factor(self, size):
            return self.y * (1 + size / 20)

    assert rel.time_to_size(crack(growth=Halved(c=C, m=3))) == close(2 * 1_141_068.67, 1e-8)
    exact = life_by_scipy(lambda a: C * (80 * edge_k(a) * (1 + a / 20)) ** 3)
    assert rel.time_to_size(crack(Rising(1.12))) == close(exact, 1e-8)


def test_a_global_that_a_subclass_reads_is_never_stale():
    factor = [1.12]

    class Global(rel.ThroughCrack):
        def factor(self, size):
            return factor[0]

    assert rel.time_to_size(crack(Global())) == close(1_141_068.67, 1e-8)
    factor[0] = 2.24
    assert rel.time_to_size(crack(Global())) == close(1_141_068.67 / 8, 1e-8)


class TwoPoints(rel.Geometry):
    aspect: rel.Parameter

    def initial_sizes(self, size):
        return jnp.stack([size, size / self.aspect])

    def intensity(self, sizes, time):
        k = two_point_k(*sizes, jnp)
        return k, k


def two_point_k(depth, half_length, xp):
    deepest = xp.sqrt(xp.pi * depth / (1 + 1.464 * (depth / half_length) ** 1.65))
    return xp.stack([deepest, 1.1 * deepest * xp.sqrt(depth / half_length)])


def test_a_crack_with_two_sizes_grows_by_an_ode():
    def exact(aspect):
        def slopes(depth, state):
            rates = C * (80 * two_point_k(depth, state[1], np)) ** 3
            return 1 / rates[0], rates[1] / rates[0]

        return integrate.solve_ivp(slopes, (0.5, 20), (0, 0.5 / aspect), rtol=1e-11).y[0, -1]

    life = jax.value_and_grad(lambda aspect: rel.time_to_size(crack(TwoPoints(aspect))))(0.3)
    assert life == close((exact(0.3), slope(exact, 0.3)), 1e-5)


def test_loads_that_change_with_time_grow_by_an_ode():
    class Rising(rel.RangeModel):
        def cycles(self, time, edges):
            return 80.0, 40.0, 1 + time / 2e5

    exact = 2e5 * (np.sqrt(1 + 2 * 1_141_068.67 / 2e5) - 1)
    assert rel.time_to_size(crack(cycles=Rising())) == close(exact, 1e-5)
    half_way = 3e5 + 3e5**2 / 4e5
    assert rel.size_at_time(crack(cycles=Rising()), 3e5) == close(rel.size_at_time(crack(), half_way), 1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: crack(initial=-1), "initial_size: must be positive"),
        (lambda: crack(initial=rel.Normal(mean=-1, std=1)), "initial_size: its typical value must be positive"),
        (lambda: crack(geometry=1.12), "geometry: must be a Geometry"),
        (lambda: rel.Paris(m=3), "needs c or log_c"),
        (lambda: rel.Paris(c="small", m=3), "Paris.c: must be a number"),
        (lambda: rel.HistogramRanges([1, 2], [1]), "one entry for each range"),
        (lambda: rel.TabulatedGeometry([1, 3, 2], [1, 2, 3]), "sizes: must increase"),
        (lambda: rel.time_to_size(crack(initial=[1, 2])), "initial_size: has shape"),
        (lambda: rel.size_at_time(crack(), [1, -1]), "times: .* entry 2 is -1"),
    ],
)
def test_a_wrong_model_is_refused_by_name(make, message):
    with pytest.raises(rel.ModelError, match=message):
        make()
