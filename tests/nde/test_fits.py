import runpy
import tomllib

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats
from support import ROOT, close, slope

import jaxrel as rel
from jaxrel.cases.schema import Reader

RANDOM = np.random.default_rng(0)
SIZES = np.geomspace(0.3, 8, 60)
HITS = RANDOM.random(60) < special.expit(np.log(SIZES) / 0.3)
SIGNALS = 100 + 60 * np.log(SIZES) + RANDOM.normal(0, 15, 60)


def by_scipy(log_cdf, score, x):
    def deviance(x90, log_slope):
        return -2 * log_cdf(np.where(HITS, 1, -1) * (score + np.exp(log_slope) * (x - x90))).sum()

    best = optimize.minimize(lambda p: deviance(*p), [1, 0], method="Nelder-Mead", tol=1e-12)

    def excess(x90):
        return optimize.minimize_scalar(lambda b: deviance(x90, b), (-1, 1)).fun - best.fun - stats.chi2.ppf(0.95, 1)

    return np.array([best.x[0] - score / np.exp(best.x[1]), best.x[0], optimize.brentq(excess, best.x[0], 5)])


def test_hits_give_the_curve_and_the_profile_bound_that_scipy_finds():
    fit = rel.fit_pod(SIZES, ["Hit" if hit else "miss" for hit in HITS])
    assert [fit.a50, fit.a90, fit.a90_95] == close(np.exp(by_scipy(special.log_expit, np.log(9), np.log(SIZES))), 1e-6)
    fit = rel.fit_pod(SIZES, HITS, scale="linear", link="probit")
    assert [fit.a50, fit.a90, fit.a90_95] == close(by_scipy(special.log_ndtr, special.ndtri(0.9), SIZES), 1e-6)
    assert [fit.curve.probability(fit.a90), fit.cautious.probability(fit.a90_95)] == close([0.9, 0.9], 1e-9)
    assert fit.uncertain.a50.icdf(0.95) == close(fit.cautious.a50, 1e-9)
    best, cautious, uncertain = (
        Reader(None).value(rel.DetectionCurve, tomllib.loads(line.removeprefix("# "))["pod"])
        for line in fit.lines.splitlines()[1::2]
    )
    assert [best.probability(fit.a90), cautious.probability(fit.a90_95)] == close([0.9, 0.9], 1e-4)
    assert uncertain.a50.distribution.std == close(fit.uncertain.a50.std, 1e-4)


def test_repeats_count_as_one_flaw_and_sites_with_no_flaw_as_none():
    once = rel.fit_pod(SIZES, HITS)
    twice = rel.fit_pod(np.append(SIZES, [0, 0]), np.vstack([np.c_[HITS, HITS], [[0, 1], [0, 0]]]))
    assert (twice.a90_95, twice.false_call) == (close(once.a90_95, 1e-8), 0.25)


def test_signals_with_no_censoring_give_the_least_squares_line():
    fit, line = rel.fit_pod(SIZES, signals=SIGNALS, threshold=90), stats.linregress(np.log(SIZES), SIGNALS)
    scatter = np.std(SIGNALS - line.slope * np.log(SIZES))
    assert fit.line == close([line.intercept, line.slope, scatter], 1e-10)
    x90 = (90 + special.ndtri(0.9) * scatter - line.intercept) / line.slope
    variance = (1 + (x90 - np.log(SIZES).mean()) ** 2 / np.log(SIZES).var() + special.ndtri(0.9) ** 2 / 2) / 60
    assert fit.a90_95 == close(np.exp(x90 + special.ndtri(0.95) * scatter / line.slope * np.sqrt(variance)), 1e-9)
    logs = rel.fit_pod(SIZES, signals=np.exp(SIGNALS / 50), threshold=np.exp(90 / 50), signal_scale="log")
    assert logs.a90_95 == close(fit.a90_95, 1e-9)


def test_the_bounds_have_derivatives():
    def of_signals(threshold):
        return rel.fit_pod(SIZES, signals=SIGNALS, threshold=threshold, noise=50, saturation=200).a90_95

    def of_hits(stretch):
        return rel.fit_pod(SIZES**stretch, HITS).a90_95

    assert jax.grad(of_signals)(90.0) == close(slope(of_signals, 90.0, 1e-5), 1e-6)
    assert jax.grad(of_hits)(1.0) == close(of_hits(1.0) * np.log(of_hits(1.0)), 1e-6)


@pytest.mark.parametrize(
    ("hits", "message"),
    [
        (SIZES > 0, "no misses"),
        (SIZES < 0, "no hits"),
        (SIZES > 1, "perfectly separated"),
        (SIZES < 1, "falls as the size grows"),
        (~HITS, "falls as the size grows"),
    ],
)
def test_hits_that_fix_no_curve_get_a_message_and_no_bound(hits, message):
    with pytest.raises(rel.AnalysisError, match=f"{message}.* no a90/95"):
        rel.fit_pod(SIZES, hits)
    for fit in (rel.fit_pod(SIZES, hits, throw=False), jax.jit(rel.fit_pod)(SIZES, hits)):
        assert (fit.converged, np.isnan(fit.a90_95), fit.lines) == (False, True, "")


def test_a_doubtful_trial_warns():
    with pytest.warns(rel.ReliabilityWarning, match="There is no a90/95"):
        fit = rel.fit_pod(SIZES, np.arange(60) % 2)
    assert (np.isnan(fit.a90_95), fit.converged) == (True, False)
    with pytest.warns(rel.ReliabilityWarning, match="exactly 180.* as saturation"):
        rel.fit_pod(SIZES, signals=np.minimum(SIGNALS, 180), threshold=90)
    with pytest.warns(rel.ReliabilityWarning, match="beyond the largest flaw"):
        rel.fit_pod(SIZES, signals=SIGNALS, threshold=220)


@pytest.mark.slow
def test_the_study_recovers_the_curve_that_made_its_trial():
    study = runpy.run_path(str(ROOT / "inference" / "detection_fit.py"))
    draws = study["posterior"](*study["simulated"]()).draws
    for name, true in study["TRUTH"].items():
        assert np.quantile(draws[name], 0.005) < true < np.quantile(draws[name], 0.995)


def test_sizing_is_the_least_squares_line():
    measured = 0.5 + 0.8 * SIZES + (SIGNALS - 100 - 60 * np.log(SIZES)) / 100
    fit, line = rel.fit_sizing(SIZES, measured), stats.linregress(SIZES, measured)
    assert [fit.intercept, fit.slope, *fit.standard_errors[:2]] == close(
        [line.intercept, line.slope, line.intercept_stderr, line.stderr], 1e-10
    )
    assert fit.std == close(np.std(measured - line.slope * SIZES, ddof=2), 1e-10)
    pasted = Reader(None).value(rel.SizingError, tomllib.loads(fit.lines)["sizing"])
    assert pasted.score(3, 2) == close(fit.sizing.score(3, 2), 1e-4)
    proportional = SIZES * np.exp(measured - 0.5 - 0.8 * SIZES)
    with pytest.warns(rel.ReliabilityWarning, match='scatter grows .* "log"'):
        rel.fit_sizing(SIZES, proportional)
    assert rel.fit_sizing(SIZES, proportional, scale="log").slope == close(
        np.polyfit(*np.log([SIZES, proportional]), 1)[0], 1e-10
    )
    with pytest.raises(rel.AnalysisError, match="do not rise"):
        rel.fit_sizing(SIZES, measured[::-1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rel.fit_pod([1, -2, 3], [0, 1, 1]), "sizes: .* entry 2 is -2"),
        (lambda: rel.fit_pod([2, 2, 2], [0, 1, 1]), "more than one size"),
        (lambda: rel.fit_pod([1, 2, 3], ["no", "maybe", "yes"]), 'hits: .* entry 2 is "maybe"'),
        (lambda: rel.fit_pod([1, 2, 3], np.array([0, 2, 1])), "hits: must be 1 or 0, but entry 2"),
        (lambda: rel.fit_pod([1, 2, 3], [0, 1]), "each of the 3 sizes"),
        (lambda: rel.fit_pod([1, 2, 3], [0, 1, 1], noise=1), "noise: is only for signals"),
        (lambda: rel.fit_pod([1, 2, 3], signals=[4, 5, 7]), "threshold: is needed"),
        (lambda: rel.fit_pod([1, 2, 3], signals=[4, 5, 7], threshold=3, noise=4), "threshold: must lie from"),
        (lambda: rel.fit_pod([1, 2, 3], signals=[4, 5, 7], threshold=5, noise=4), "at least 3 that are not censored"),
        (lambda: rel.fit_pod([1, 2, 3], signals=[0, 5, 7], threshold=5, signal_scale="log"), "level of the noise"),
        (lambda: rel.fit_sizing([1, 2, 3], [0, 2, 3]), "measured: must be positive.* entry 1"),
    ],
)
def test_a_wrong_trial_is_refused_by_name(make, message):
    with pytest.raises(rel.ModelError, match=message):
        make()
