"""Joint draws, NumPyro models of a component, and the band on Pf, against the closed form of Paris' law."""

import dataclasses
import json

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from hypothesis import given, strategies as st
from scipy.special import ndtr, ndtri
from support import RISER, close, slope

import jaxrel as rel
from jaxrel.assessment.epistemic.statistics import first_order_index, quantiles
from jaxrel.assessment.model.from_numpyro import convert
from jaxrel.cases.as_json import as_json
from jaxrel.core.arrays import on_host
from jaxrel.probability.inputs import take_apart
from jaxrel.probability.transform import transform_of
from jaxrel.report.plots import charts_of
from jaxrel.updating.growth_fit import GrowthFit, Law

SCORES = np.linspace(-8, 8, 401)
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
LEVELS = ndtri([0.05, 0.5, 0.95])
FLAW, BIAS = rel.LogNormal(log_mean=0, log_std=0.5), rel.LogNormal(log_mean=0, log_std=0.1)
NORMALS = np.random.default_rng(0).standard_normal((2, 200))
M = 3 + 0.15 * NORMALS[0]
C = 2e-13 * np.exp(-4.9 * (M - 3) + 0.4 * NORMALS[1])
DRAWS = rel.Samples({"c": C, "m": M})
POD = rel.LogLogisticPOD(a50=2, a90=4)


def plate(c, m=3.0, flaw=FLAW, bias=BIAS, stress=50.0):
    cycles = rel.ConstantRanges(range=stress, rate=1e5, bias=bias)
    return rel.Component(flaw, 20.0, rel.ConstantGeometry(1.12), rel.Paris(c=c, m=m), cycles)


def drawn(draws=DRAWS, **changes):
    return plate(draws["c"], draws["m"], **changes)


def fatal_score(c, m, time, stress=50.0, bias=0.1):
    """The normal score of the flaw that just fails, with a last axis over the load's bias."""
    c, m = np.asarray(c)[..., None], np.asarray(m)[..., None]
    growth = c * (1.12 * stress * np.exp(bias * SCORES) * np.sqrt(np.pi)) ** m * 1e5 * time
    return np.log(20.0 ** (1 - m / 2) - (1 - m / 2) * growth) / (1 - m / 2) / 0.5


def exact(*arguments, **options):
    return ndtr(-fatal_score(*arguments, **options)) @ WEIGHTS


def within(found, expected, cov, most):
    return np.all(np.abs(np.log(found / expected)) < 4 * cov) and np.all(cov < most)


def test_pf_and_the_yearly_pf_are_the_means_over_the_rows():
    runs, (before, now) = (
        [rel.assess(drawn(), times=20, key=k) for k in range(9)],
        exact(C, M, np.c_[[19, 20]][..., None]).mean(axis=1),
    )
    for name, error, expected in (("pf", "cov", now), ("annual_pf", "annual_cov", (now - before) / (1 - before))):
        found, covs = np.array([[getattr(run, name), getattr(run, error)] for run in runs]).T
        assert within(found.mean(), expected, covs.mean() / 3, 0.001)


def test_the_band_of_draws_is_the_percentiles_of_their_rows():
    found, each = rel.assess(drawn(), times=[10, 20], epistemic=DRAWS), np.stack([exact(C, M, t) for t in (10, 20)])
    assert within(found.band.pf, np.percentile(each, [5, 50, 95], axis=1, method="hazen"), found.band.cov, 0.3)
    # C and m nearly cancel, so only the two together are worth measuring.
    assert found.band.most_worth_measuring == "samples"
    assert found.band.importance["samples"] > 0.85 > 0.3 > found.band.importance["samples.c"]


def test_the_stated_error_holds_when_one_row_has_most_of_pf():
    c = 2e-13 * np.exp(0.1 * NORMALS[0]) * np.where(np.arange(200) == 77, 4, 1)
    component, truth = drawn(rel.Samples({"c": c, "m": 3 + 0 * c})), exact(c, 3.0, 8).mean()
    runs = [rel.assess(component, times=8, period=None, key=seed) for seed in range(16)]
    assert 0.4 < np.sqrt(np.mean([(np.log(run.pf / truth) / run.cov) ** 2 for run in runs])) < 1.6


def test_the_gradient_passes_through_draws_and_that_of_the_band_raises():
    def assessed(stress):
        return rel.assess(drawn(stress=stress), times=10, epistemic="samples")

    expected = slope(lambda stress: exact(C, M, 10, stress).mean(), 50.0)
    assert jax.grad(lambda stress: assessed(stress).pf)(50.0) == close(expected, 0.02)
    with pytest.raises(rel.AnalysisError, match="has none"):
        jax.grad(lambda stress: assessed(stress).band.pf[2])(50.0)


def test_an_acceptance_limit_meets_its_target_over_the_rows():
    found = rel.acceptable_flaw(drawn(), life=10, target_pf=1e-4)
    kept = ndtr(np.log(float(found.size)) / 0.5)
    assert (np.maximum(kept - ndtr(fatal_score(C, M, 10)), 0) @ WEIGHTS).mean() / kept == close(1e-4, 0.04)


def test_with_draws_alone_pf_is_a_count_that_has_no_derivative():
    flaws = np.exp(0.5 * NORMALS[0, ::-1])
    table = rel.Samples({"c": C, "m": M, "flaw": flaws})

    def pf(stress):
        return rel.assess(drawn(table, flaw=table["flaw"], bias=1.0, stress=stress), times=60).pf

    assert pf(50.0) == close(np.mean(np.log(flaws) / 0.5 > fatal_score(C, M, 60, bias=0)[:, 0]), 1e-9)
    with pytest.raises(rel.AnalysisError, match="count of rows"):
        jax.grad(pf)(50.0)


def hierarchy():
    batch = numpyro.sample("batch", dist.Normal(np.log(2e-13), 0.3))
    log_c = numpyro.sample("log_c", dist.Normal(batch, 0.2))
    return plate(jnp.exp(log_c), bias=numpyro.sample("load", dist.LogNormal(0, 0.1)))


def test_a_numpyro_model_has_the_band_and_the_shares_of_its_closed_form():
    # Pf depends on ln C + 3 ln(bias) alone, so the shares are the parts of that sum's variance: 0.09 and 0.09.
    found = rel.assess(hierarchy, times=10, epistemic=["batch", "load"])
    assert within(found.pf, exact(2e-13 * np.exp(0.13**0.5 * SCORES), 3.0, 10) @ WEIGHTS, found.cov, 0.002)
    percentiles = exact(2e-13 * np.exp(0.18**0.5 * LEVELS), 3.0, 10, bias=0.2 / 3)
    assert within(found.band.pf, percentiles, found.band.cov, 0.1)
    assert found.band.importance == pytest.approx({"batch": 0.5, "load": 0.5}, abs=0.03)
    assert set(found.importance) == {"batch", "log_c", "load", "initial_size"}


def test_a_site_that_fills_one_field_becomes_its_distribution():
    converted = convert(hierarchy).component
    assert isinstance(converted.cycles.bias, rel.Marginal)
    assert isinstance(converted.initial_size, rel.LogNormal)


def test_noise_that_widens_a_band_is_in_its_stated_error():
    generator, weights = np.random.default_rng(0), np.full(4096, 1 / 4096)
    values = generator.standard_normal(4096) + 0.75 * generator.standard_normal(4096)
    with on_host():
        found, error = quantiles(values, np.full(4096, 0.75), weights, ndtr(LEVELS))
    assert found[2] - LEVELS[2] > 0.3
    assert np.all(np.abs(found - LEVELS) < 2 * error)


def test_a_share_sees_an_effect_that_is_not_monotonic():
    x, y = np.random.default_rng(0).standard_normal((2, 8192))
    with on_host():
        share, error = first_order_index(x**2 + y, x, np.full(8192, 1 / 8192))
    assert abs(share - 2 / 3) < 4 * error < 0.05


def test_a_limit_state_gets_a_dict_and_keeps_the_dependence():
    def margin(x):
        return x["limit"] - jnp.log(x["law"]["c"] / 2e-13) - 4.9 * (x["law"]["m"] - 3)

    inputs = {"law": DRAWS, "limit": rel.Normal(mean=1.9, std=0.3)}
    found = rel.importance_sampling(margin, inputs)
    assert within(found.pf, ndtr((0.4 * NORMALS[1] - 1.9) / 0.3).mean(), found.cov, 0.011)
    for method in (rel.form, rel.sorm, rel.design_points, rel.directional_simulation):
        with pytest.raises(rel.ModelError, match="cannot take Samples"):
            method(margin, inputs)


@given(st.floats(-9, 9))
def test_all_the_columns_come_from_one_row(score):
    variables, template = take_apart({"c": DRAWS["c"], "whole": DRAWS})
    filled = template.fill(transform_of(variables).values(jnp.array([score])))
    assert filled["c"] == filled["whole"]["c"] == C[list(M).index(filled["whole"]["m"])]


def test_a_fit_hands_over_the_scatter_of_its_population():
    figures = {"log_c": -30.0, "m": 3.0, "log_c_std": 0.5, "m_std": 0.1, "correlation": -0.9, "noise": 0.2}
    posterior = {name: np.full(4000, value) for name, value in figures.items()}
    fit = GrowthFit(True, posterior, {}, None, None, Law(np.zeros(2), np.eye(2), 0.0), None, (), None, (), True)
    draws = fit.samples().draws
    assert np.cov(draws["log_c"], draws["m"]).ravel() == close([0.25, -0.045, -0.045, 0.01], 0.04)
    assert np.mean(1 / draws["bias"]) == close(1, 1e-3)  # the factor on the life
    variables, template = take_apart(fit.hierarchical_growth)
    law = template.fill(transform_of(variables).values(jnp.array([0.0, 1, 0, 0])))
    assert (law.log_c, law.m) == pytest.approx((-29.5, 2.91))


CORRELATED = rel.Joint(plate(rel.LogNormal(mean=2e-13, cov=0.5)), {("growth.c", "cycles.bias"): 0.3})
REPAIRS = [rel.Inspection(5, pod=POD, every=5)]


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("has 199 draws", lambda: rel.Samples({"c": C, "m": M[1:]})),
        ("must be finite", lambda: rel.Samples({"c": [1, np.nan]})),
        ("must map names", lambda: rel.Samples(C)),
        ("unknown column", lambda: DRAWS["n"]),
        ("choose a column", lambda: plate(DRAWS)),
        ("two different Samples", lambda: rel.assess(plate(DRAWS["c"], rel.Samples({"m": M[1:]})["m"]), times=1)),
        ("two different Samples", lambda: rel.Joint([DRAWS["c"], rel.Samples({"m": M})["m"]], {})),
        ("unknown random input", lambda: rel.assess(drawn(), times=1, epistemic="growth.x")),
        ("0 or 1", lambda: rel.assess(drawn(), times=1, epistemic=["initial_size", "cycles"])),
        ("or neither", lambda: rel.assess(CORRELATED, times=1, epistemic="growth")),
        ('depends on "batch"', lambda: rel.assess(hierarchy, times=1, epistemic="log_c")),
        ("draws anew", lambda: rel.assess(drawn(), times=9, inspections=REPAIRS, epistemic="initial_size")),
        ("repaired_size", lambda: rel.assess(drawn(flaw=DRAWS["m"]), times=9, inspections=REPAIRS)),
        ("not a structure", lambda: rel.assess(rel.Structure(plate(1e-13), 2), times=1, epistemic="cycles")),
        ("a structure needs", lambda: rel.Structure(drawn(), 2)),
        ("must return a Component", lambda: rel.assess(lambda: numpyro.sample("x", dist.Normal()), times=1)),
        ("besides initial_size", lambda: rel.acceptable_flaw(drawn(bias=1.0), life=1, target_pf=1e-4)),
        ("acceptance limit needs", lambda: rel.acceptable_flaw(drawn(flaw=DRAWS["m"]), life=1, target_pf=1e-4)),
        ("hybrid", lambda: rel.acceptable_flaw(drawn(), life=1, target_pf=1e-4, method="hybrid")),
        ("classical", lambda: rel.assess(drawn(), times=1, compare=["fpi"])),
        ("NUTS", lambda: rel.update(drawn(), [rel.Inspection(5, pod=POD, found=False)])),
        ("this analysis needs", lambda: rel.assess_deterministic(drawn(), life=1)),
    ],
)
def test_what_cannot_work_is_refused(message, call):
    with pytest.raises(rel.ModelError, match=message):
        call()


def test_a_case_has_its_band_in_words_as_json_and_as_a_chart(tmp_path):
    text = RISER.split("[acceptance]")[0].replace("target_pf = 1e-5", "")
    (path := tmp_path / "case.toml").write_text(f'{text}[analysis]\ntimes = [25]\nepistemic = ["growth.c", "cycles"]\n')
    result = rel.run(path)
    band = json.loads(as_json(result))["band"]
    # Over the flaw and the critical size, at the percentiles of C bias³.
    spread = np.sqrt(np.log(1.25) + 9 * np.log(1.0225))
    rates = 2.5e-13 / 1.25**0.5 / 1.0225**1.5 * np.exp(spread * LEVELS)
    fall = 0.5 * rates * (1.12 * 5 * np.sqrt(np.pi / (1 + 1.464 * 0.2**1.65))) ** 3 * 6 * 4e6 * 25
    critical = 20 / 1.01**0.5 * np.exp(np.log(1.01) ** 0.5 * SCORES)
    fatal = (critical**-0.5 + fall[:, None]) ** -2
    expected = ndtr(-np.log(fatal * 1.64**0.5 / 1.2) / np.log(1.64) ** 0.5) @ WEIGHTS
    assert within(np.ravel(band["pf"]), expected, np.ravel(band["cov"]), 0.05)
    assert "For lack of knowledge of growth.c and cycles" in repr(result)
    assert "measure" in charts_of(result)
    assert (
        json.loads(as_json(dataclasses.replace(result, assessment=rel.assess(result.case.component, times=[25]))))[
            "band"
        ]
        is None
    )
    path.write_text(f'{text}[analysis]\nepistemic = ["growth.m"]\n')
    with pytest.raises(rel.ModelError, match=r"analysis\.epistemic"):
        rel.load_case(path)


def test_findings_reweight_the_band_of_an_inspected_component():
    # Survival to 40 years rules out the fastest growth, so the percentiles are those of the posterior of C.
    c = 2e-13 * np.exp(0.8 * SCORES)
    lasted, later = 1 - exact(c, 3.0, 40, bias=0), 1 - exact(c, 3.0, 60, bias=0)
    posterior = WEIGHTS * lasted / (WEIGHTS @ lasted)
    known = lasted > 1e-9
    expected = np.interp(ndtr(LEVELS), (np.cumsum(posterior) - posterior / 2)[known], 1 - later[known] / lasted[known])
    component = plate(rel.LogNormal(log_mean=np.log(2e-13), log_std=0.8), bias=1.0)
    band = rel.assess(component, times=60, period=None, inspections=[rel.Inspection(40)], epistemic="growth").band
    assert within(band.pf, expected, band.cov, 1.0)
