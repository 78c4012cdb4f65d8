import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats
from scipy.special import expit, ndtr
from support import close, cracked_plate, expectation, lognormal, plate, shrinkage, simulate_schedule, slope

import jaxrel as rel
from jaxrel import Inspection
from jaxrel.assessment.inspection.inspection import Extent

POD, FINE = rel.ExponentialPOD(mean=10), rel.ExponentialPOD(mean=1.0)
FLAW, RATE = rel.LogNormal(mean=1, cov=0.5), rel.LogNormal(mean=3e-13, cov=0.4)


def weld(cycle=60.0, **changes):
    return dataclasses.replace(plate(FLAW, 20, RATE, cycle), **changes)


def size(u, v, time, stress=60.0):
    """Of a `weld`, from the scores of its flaw and its rate. It is 1e6 once the crack has run away."""
    return np.maximum(lognormal(1, 0.5, u) ** -0.5 - shrinkage(lognormal(3e-13, 0.4, v), stress, time), 1e-3) ** -2


def exact_pf(likelihood, last, time, stress=60.0):
    """By Gauss nodes between the flaws that just fail at the two times, so that no step is integrated."""
    v, (x, w), spread = np.linspace(-9, 12, 841)[:, None], np.polynomial.legendre.leggauss(400), np.log1p(0.25) ** 0.5

    def fatal(time):
        flaw = (20**-0.5 + shrinkage(lognormal(3e-13, 0.4, v), stress, time)) ** -2
        return np.maximum(np.log(flaw) / spread + spread / 2, -14)

    def mass(low, high):
        u = low + (high - low) * (x + 1) / 2
        return np.sum(stats.norm.pdf(v) * (high - low) / 2 * w * stats.norm.pdf(u) * likelihood(u, v)) * 0.025

    return mass(fatal(time), fatal(last)) / mass(-14, fatal(last)), mass(-14, fatal(last))


def missed(*times, mean=1.0, stress=60.0):
    return lambda u, v: np.exp(-sum(size(u, v, time, stress) for time in times) / mean)


def test_the_plate_meets_its_reference_values_in_any_order():
    looks = [Inspection(time, pod=POD, found=False) for time in (3e6, 1e6, 2e6)]
    found = rel.assess(cracked_plate(), times=[5e6, 1e6, 3e6], inspections=looks, period=1e5)
    assert found.pf[0] == close(2.17e-2, 0.02)
    assert found.evidence == close(0.698, 0.015)
    # At its own time, an inspection has not yet been made.
    u = stats.norm.ppf(stats.qmc.Sobol(4, seed=0).random(2**20)).T
    m, log_c = 3.5 + 0.3 * u[0], -33 + 0.47 * (-0.9 * u[0] + 0.19**0.5 * u[1])
    start = (-np.log(ndtr(u[2]))) ** (1 - m / 2)
    rate = (1 - m / 2) * np.exp(log_c) * (np.maximum(60 + 10 * u[3], 1e-9) * np.pi**0.5) ** m
    assert found.pf[1] == close(np.mean((50 ** (1 - m / 2) - start) / rate < 1e6), 0.02)


def test_a_measured_crack_gives_the_reference_value_with_an_honest_error():
    looks = [Inspection(1e6, pod=POD, found=False), Inspection(2e6, pod=POD, measured=3, sizing_std=0.5)]
    runs = [
        rel.assess(cracked_plate(), times=5e6, inspections=looks, period=5e6, key=key, cov=0.02) for key in range(30)
    ]
    pf, cov = np.array([[run.pf, run.cov] for run in runs]).T
    assert pf.mean() == close(0.1835, 0.007)
    assert 0.6 < pf.std() / pf.mean() / cov.mean() < 1.5


def test_a_pf_under_one_in_a_million_is_accurate_and_has_its_gradient():
    def pf(stress, time):
        looks = [Inspection(4, pod=FINE, found=False), Inspection(time, pod=FINE, found=False)]
        return rel.assess(weld(stress), times=13, inspections=looks).pf

    def exact(stress, time):
        return exact_pf(missed(4, time, stress=stress), time, 13, stress)[0]

    value, slopes = jax.value_and_grad(pf, (0, 1))(42.0, 9.0)
    assert exact(42.0, 9.0) < 1e-6
    assert value == close(exact(42.0, 9.0), 0.02)
    assert slopes == close([slope(lambda s: exact(s, 9.0), 42.0), slope(lambda t: exact(42.0, t), 9.0)], 0.03)


@pytest.mark.filterwarnings("ignore:The findings contradict")
@pytest.mark.parametrize(("measured", "std"), [(2.0, 0.3), (2.0, 0.02), (9.0, 0.3)])
def test_a_sharp_or_surprising_measurement_is_accurate(measured, std):
    found = rel.assess(weld(), times=4, inspections=[Inspection(1, measured=measured, sizing_std=std)])
    pf, evidence = exact_pf(lambda u, v: stats.norm.pdf(measured, size(u, v, 1), std), 1, 4)
    assert [found.pf, found.evidence] == close([pf, evidence], 0.025)


def test_findings_that_contradict_the_model_warn():
    with pytest.warns(rel.ReliabilityWarning, match="contradict"):
        rel.assess(weld(), times=4, inspections=[Inspection(1, measured=9.0, sizing_std=0.3)])


@pytest.mark.parametrize(
    ("a1", "a2", "expected"),
    [(-1.7, 0.3, [0.07746, 12.667, 2.878]), (-1.7, 0.15, [0.37166, 14.189, 2.933]), (-7, 0.3, [0.90007, 14.751, 2.91])],
)
def test_nothing_found_by_ultrasonics_gives_the_reference_posterior(a1, a2, expected):
    look = Inspection(0, pod=rel.LogisticPOD(a50=-a1 / a2, spread=1 / a2), found=False)
    found = rel.assess(plate(rel.Normal(mean=15, std=3), 100, 1e-13, 20), times=1, inspections=[look], cov=0.002)
    flaw = found.posterior["initial_size"]
    assert [found.evidence, flaw.mean, flaw.std] == close(expected, 0.015)


def test_a_repair_keeps_what_was_learnt_of_the_rate_and_a_replacement_does_not():
    def seen(u, v):
        return stats.norm.pdf(4, size(u, v, 5), 0.3)

    def fails(v):
        flaw = (20**-0.5 + shrinkage(lognormal(3e-13, 0.4, v), 60, 7)) ** -2
        return stats.lognorm(np.log1p(0.25) ** 0.5, scale=1.25**-0.5).sf(flaw)

    def pf(**action):
        return rel.assess(weld(), times=12, inspections=[Inspection(5, measured=4, sizing_std=0.3, **action)]).pf

    assert pf(repaired=True) == close(expectation(lambda u, v: seen(u, v) * fails(v), 2) / expectation(seen, 2), 0.02)
    assert pf(replaced=True) == close(expectation(fails), 0.02)


def test_a_schedule_with_repairs_agrees_with_plain_simulation_and_has_its_gradient():
    repaired, visits = rel.LogNormal(mean=1.5, cov=0.5), [5, 10, 15]

    def assessed(time, **options):
        plan = {"pod": rel.ExponentialPOD(mean=2), "sizing_std": 0.5, "repair_above": 2, "repaired_size": repaired}
        looks = [Inspection(5, **plan), Inspection(time, every=5, **plan)]
        return rel.assess(weld(), inspections=looks, **options)

    lives, finds, _ = simulate_schedule(visits, 2, 2, repaired=1.5)
    found = assessed(10.0, times=[10.5, 18], cov=0.008)
    assert found.pf[1] == close(np.mean(lives[lives > 15] <= 18), 0.025)
    assert found.annual_pf[0] == close(np.mean(lives[lives > 9.5] <= 10.5), 0.04)
    assert found.total_pf[1] == close(np.mean(lives <= 18), 0.03)
    assert found.scheduled.find == close(finds, 0.02)
    gradient = jax.grad(lambda time: assessed(time, times=18, period=None, samples=256).total_pf)(10.0)
    early, late = (np.mean(simulate_schedule([5, t, t + 5], 2, 2, repaired=1.5)[0] <= 18) for t in (9.75, 10.25))
    assert gradient == close((late - early) / 0.5, 0.1)


def test_a_detection_curve_that_is_uncertain_may_be_shared():
    pod = rel.ExponentialPOD(mean=rel.Shared("crew", rel.LogNormal(mean=2, cov=0.6)))
    found = rel.assess(weld(), times=10, inspections=[Inspection(time, pod=pod, found=False) for time in (3, 6)])
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)

    def likelihood(u, v):
        return sum(
            w * missed(3, 6, mean=lognormal(2, 0.6, x))(u, v)
            for x, w in zip(nodes, weights / weights.sum(), strict=True)
        )

    assert [found.pf, found.evidence] == close(exact_pf(likelihood, 6, 10), 0.02)


def test_a_late_crack_keeps_its_gradient():
    def pf(wait, key):
        late = weld(initiation=rel.Exponential(mean=wait), initial_size=1.0)
        found = [Inspection(8, pod=FINE, found=False)]
        return rel.assess(late, times=20, period=None, inspections=found, cov=0.002, key=key).pf

    def exact(wait):
        v, birth = np.linspace(-7, 7, 561)[:, None], (np.arange(20_000) + 0.5) / 1000
        shrink = shrinkage(lognormal(3e-13, 0.4, v), 60, 1)
        life, grown = birth + (1 - 20**-0.5) / shrink, np.maximum(1 - shrink * (8 - birth), 1e-3) ** -2
        weights = stats.norm.pdf(v) * stats.expon(scale=wait).pdf(birth) * np.where(birth < 8, np.exp(-grown), 1) / 1000
        unborn = stats.norm.pdf(v).sum() * np.exp(-20 / wait)
        return np.sum(weights * (life > 8) * (life <= 20)) / (np.sum(weights * (life > 8)) + unborn)

    # The derivative of a jump scatters by 3 % from seed to seed.
    assert np.mean([jax.value_and_grad(pf)(6.0, key) for key in range(9)], axis=0) == close(
        [exact(6.0), slope(exact, 6.0)], 0.03
    )


def test_overload_and_noise_are_updated_too():
    noise = rel.LogNormalNoise(cov=0.4, correlation_time=1e9)  # as good as a random rate
    stress, fracture = rel.Gumbel(loc=200, scale=15), rel.BrittleFracture(1200)
    component = weld(growth=rel.Paris(c=3e-13, m=3), noise=noise, stress=stress, fracture=fracture)
    found = rel.assess(component, times=8, period=8, inspections=[Inspection(4, pod=FINE, found=False)], cov=0.01)

    def lasts(time):
        def given(u, v):
            strength = 1200 / 1.12 / np.sqrt(np.pi * size(u, v, time))
            return missed(4)(u, v) * stats.gumbel_r(200, 15).cdf(np.maximum(strength, 120))

        return expectation(given, 2)

    assert found.pf == close(1 - lasts(8) / lasts(4), 0.03)
    assert found.modes["overload"] > 0.95


@given(st.floats(0.01, 30), st.floats(0.1, 10))
def test_the_outcomes_of_a_scheduled_inspection_add_up(size, threshold):
    look = Inspection(1, pod=rel.LogLogisticPOD(a50=2, spread=0.5), sizing_std=0.5, repair_above=threshold)
    find, repair, keep = np.exp(look.chances(Extent(jax.numpy.asarray(size))))
    assert find == close(expit(np.log(size / 2) / 0.5), 1e-9)
    assert repair == close(find * ndtr((size - threshold) / 0.5), 1e-6)
    assert repair + keep == close(1, 1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pod": POD, "found": False, "measured": 3, "sizing_std": 1}, "measured: a crack that was not found"),
        ({"measured": -3, "sizing_std": 1}, "measured: must be finite and not negative"),
        ({"measured": 3}, "sizing_std: this is missing"),
        ({"found": False}, "pod: is needed"),
        ({"pod": POD, "found": "no"}, "found: must be true or false"),
        ({"pod": POD, "replaced": True}, "replaced: says what was done"),
        ({"pod": POD, "found": False, "every": 2}, "count: is needed"),
    ],
)
def test_a_wrong_inspection_names_its_key(keys, message):
    with pytest.raises(rel.ModelError, match=message):
        Inspection(1, **keys)


@pytest.mark.parametrize(
    ("looks", "message"),
    [
        ([Inspection(1)] * 10_001, "limit is 10,000"),
        ([Inspection(1, pod=POD, every=1e-9)], "limit is 10,000"),
        ([Inspection(1, pod=POD), Inspection(2)], "inspections.1: it has no finding"),
        ([Inspection(1), POD], "inspections.2: must be an Inspection"),
    ],
)
def test_a_wrong_list_of_inspections_is_refused(looks, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.assess(weld(), times=10, inspections=looks)


def stopping(threshold=150.0):
    return weld(cycles=rel.ConstantRanges(range=60, rate=1e5), growth=rel.Paris(c=RATE, m=3, threshold=threshold))


def test_a_crack_that_may_stand_still_is_updated_with_its_gradient():
    def pf(threshold):
        looks = [Inspection(6, pod=FINE, found=False)]
        return rel.assess(stopping(threshold), times=14, inspections=looks, cov=0.002).pf

    def exact(threshold):
        u, v = np.linspace(-9, 9, 36_001), np.linspace(-7, 8, 301)[:, None]
        edge = np.log((threshold / 1.12 / 60) ** 2 / np.pi) / np.log1p(0.25) ** 0.5 + np.log1p(0.25) ** 0.5 / 2
        moves, prior = np.clip((u - edge) / 5e-4 + 0.5, 0, 1), stats.norm.pdf(u) * stats.norm.pdf(v)
        moving = prior * moves * missed(6)(u, v) * (size(u, v, 6) < 20)
        return np.sum(moving * (size(u, v, 14) >= 20)) / np.sum(moving + prior * (1 - moves) * missed(0)(u, v))

    assert jax.value_and_grad(pf)(130.0) == close([exact(130.0), slope(exact, 130.0, 0.01)], 0.03)


def missed_often(mean, count, **options):
    """Over five units of time, and as telling in all as 40 inspections whose curve has a mean of 40."""
    pod = jax.tree.map(lambda _: mean * count / 40, FINE)
    look = Inspection(5 / count, pod=pod, found=False, every=5 / count, count=count)
    return rel.assess(weld(), times=12, period=12, inspections=[look], **options).pf


def test_a_thousand_inspections_share_one_kernel():
    likelihood = missed(*(0.0625 + 0.125 * np.arange(40)), mean=40)
    assert missed_often(40.0, 1000, cov=0.03) == close(exact_pf(likelihood, 5, 12)[0], 0.08)


def test_inspections_work_under_jit_and_a_bad_row_is_nan():
    pf = jax.jit(lambda mean: missed_often(mean, 4, samples=256))
    assert pf(40.0) == close(exact_pf(missed(1.25, 2.5, 3.75, 5, mean=4), 5, 12)[0], 0.08)
    assert np.isnan(pf(-1.0))


class UndefinedWhenSmall(rel.DetectionCurve):
    def probability(self, size):
        return 1 - jax.numpy.exp(-jax.numpy.sqrt(size - 0.02))


def test_a_nan_that_only_a_repaired_weld_meets_is_an_error():
    looks = [Inspection(2, pod=UndefinedWhenSmall(), repair_above=0.5, repaired_size=0.01, every=2, count=3)]
    with pytest.raises(rel.AnalysisError, match="NaN"):
        rel.assess(weld(), times=6, inspections=looks, samples=256)
