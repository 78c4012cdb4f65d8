import dataclasses
import json
import shutil

import jax
import numpy as np
import numpyro
import pytest
from scipy.stats import norm
from support import ROOT, close, fatal_flaw, lognormal, lognormal_above, plate, shrinkage, slope

import jaxrel as rel
from jaxrel.cases.as_json import as_json
from jaxrel.report.page import render

JACKET = ROOT / "models" / "jacket.toml"
FLAW, C, POD = rel.LogNormal(mean=1, cov=0.5), rel.LogNormal(mean=3e-13, cov=0.4), rel.ExponentialPOD(2)
MISSED = [rel.Inspection(4, pod=POD, found=False, hot_spots=["a"])]


def test_the_jacket_meets_its_reference_values_and_has_its_report(optimized):
    case = rel.load_case(JACKET)
    result = rel.run(dataclasses.replace(case, analysis=dataclasses.replace(case.analysis, times=[25])))
    found = json.loads(as_json(result))
    of_spots = [found["hot_spots"][name]["pf"][0] for name in ("H01", "H05", "H20")]
    assert [found["pf"][0], *of_spots] == close([0.1157, 0.6690, 7.336e-2, 1.980e-4], 0.03)
    assert sum(spot["share"] for spot in found["hot_spots"].values()) == close(1, 1e-9)
    assert "Hot spot H01 has the largest share" in render(result)
    prior = rel.assess(case.structure, times=25, period=None)
    assert (prior.pf, prior.hot_spots["H20"].pf) == close([1.677e-2, 8.32e-5], 0.03)


def pair(stress=60.0, rho=0.7, tolerates=1):
    spots = {"a": plate(FLAW, 20, C, stress), "b": plate(FLAW, 20, C, 55)}
    return rel.Structure(spots, between={"growth.c": rho}, tolerates=tolerates)


def exact(stress=60.0, rho=0.7):
    """That both have failed by 12, given that nothing was found in the first at 4; and the mean of the common part."""
    common, own, flaw = np.meshgrid(
        *(np.linspace(-6, 6, count) for count in (49, 49, 2401)), sparse=True, indexing="ij"
    )
    rate, weights = lognormal(3e-13, 0.4, rho**0.5 * common + (1 - rho) ** 0.5 * own), norm.pdf(own) * norm.pdf(flaw)
    room = lognormal(1, 0.5, flaw) ** -0.5 - shrinkage(rate, stress, 4)
    seen = weights * (room > 20**-0.5) * np.exp(-(np.maximum(room, 0.1) ** -2) / 2)
    # A step that is one cell wide keeps the sum smooth in the stress.
    fails = np.clip(0.5 + np.log(lognormal(1, 0.5, flaw) / fatal_flaw(20, rate, stress, 12)) / 0.00236, 0, 1)
    other = np.average(lognormal_above(1, 0.5, fatal_flaw(20, rate, 55, 12))[..., 0], 1, norm.pdf(own).ravel())
    posterior = norm.pdf(common).ravel() * seen.sum(axis=(1, 2))
    both = norm.pdf(common).ravel() * (seen * fails).sum(axis=(1, 2)) @ other
    return both / posterior.sum(), np.average(common.ravel(), weights=posterior)


def test_a_pair_matches_quadrature_with_its_derivatives_and_its_stated_error():
    def assessed(stress=60.0, rho=0.7, **options):
        return rel.assess(pair(stress, rho), times=12, period=None, inspections=MISSED, **options)

    pf, slopes = jax.value_and_grad(lambda *x: assessed(*x).pf, (0, 1))(60.0, 0.7)
    assert pf == close(exact()[0], 0.03)
    assert slopes == close([slope(lambda x: exact(x)[0], 60), slope(lambda x: exact(60, x)[0], 0.7)], 0.05)
    runs = [assessed(key=key, samples=512) for key in range(24)]
    assert np.std([run.pf for run in runs]) / pf == close(np.mean([run.cov for run in runs]), 0.4)
    assert np.mean([run.posterior["growth.c"].mean for run in runs]) == pytest.approx(exact()[1], abs=0.01)


def test_a_shared_variable_is_one_for_all_as_a_correlation_of_one_is():
    shared = plate(FLAW, 20, rel.Shared("steel", C), 60)
    found = [
        rel.assess(structure, times=[4, 6, 8, 10], period=None).pf
        for structure in (rel.Structure(shared, 30), rel.Structure(plate(FLAW, 20, C, 60), 30, between={"growth": 1}))
    ]
    rates = lognormal(3e-13, 0.4, u := np.linspace(-8, 8, 801))
    each = lognormal_above(1, 0.5, fatal_flaw(20, rates, 60, np.array([[4], [6], [8], [10]])))
    assert np.ravel(found) == close(np.tile(np.average(1 - (1 - each) ** 30, 1, norm.pdf(u)), 2), 0.04)


def test_nuts_draws_the_common_part_once():
    posterior = rel.update(pair(), MISSED, draws=600, warmup=300, chains=2)
    draws = posterior.draws
    assert draws["common:growth.c"].mean() == pytest.approx(exact()[1], abs=0.12)
    assert np.corrcoef(np.log([draws["a/growth.c"], draws["b/growth.c"]]))[0, 1] == pytest.approx(0.7, abs=0.07)
    assert np.median(posterior.remaining_life["a"]) > 8


def test_two_models_under_scope_cannot_each_draw_a_shared_variable():
    part = plate(FLAW, 20, rel.Shared("steel", C), 60)
    one = rel.inspection_model(part, [rel.Inspection(4, pod=POD, found=False)])

    def both():
        return [numpyro.handlers.scope(one, name)() for name in "ab"]

    with pytest.raises(rel.ModelError, match=r'"steel" is shared.*one Structure'):
        numpyro.handlers.trace(numpyro.handlers.seed(both, 0)).get_trace()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["H01"]', '["H1"]', 'inspections.2.hot_spots: unknown hot spot "H1"'),
        ("growth.c = 0.6", "growth.m = 0.6", "structure.between.growth.m: unknown random input"),
        ("tolerates = 2", "tolerates = 20", "structure.tolerates: must be a whole number from 0 to 19"),
        ('"jacket/hot-spots.csv"', "2.5", "structure.hot_spots: must be a whole number, the name of a file"),
        ("H03,8.6", "H03,-8.6", r"structure.hot_spots: jacket.hot-spots.csv: .*4.*cycles.scale: must be positive"),
        ("H03,8.6", "H02,8.6", 'a second hot spot is named "H02"'),
        ("name,", "weld,", 'Head one "name"'),
    ],
)
def test_a_mistake_in_a_structures_case_is_named(tmp_path, old, new, message):
    shutil.copytree(JACKET.with_suffix(""), tmp_path / "jacket")
    for path in (shutil.copy(JACKET, tmp_path / "jacket.toml"), tmp_path / "jacket" / "hot-spots.csv"):
        path.write_text(path.read_text().replace(old, new))
    with pytest.raises(rel.ModelError, match=message):
        rel.load_case(tmp_path / "jacket.toml")


def test_hot_spots_may_be_named_in_the_case_with_their_chances_of_collapse(tmp_path):
    text = (
        JACKET.read_text().partition("[structure]")[0]
        + """
[structure]
hot_spots = { leg = { cycles.scale = 9 }, brace = { initial_size = 0.5 } }
collapse = [{ hot_spots = ["leg"], chance = 0.5 }, { hot_spots = ["leg", "brace"], chance = 1 }]
"""
    )
    (tmp_path / "case.toml").write_text(text)
    structure = rel.load_case(tmp_path / "case.toml").structure
    leg, brace = structure.components
    assert (leg.cycles.scale, leg.cycles.rate, brace.cycles.scale, brace.initial_size) == (9, 4e6, 7, 0.5)
    assert (structure.redundancy.alone.tolist(), structure.redundancy.together.tolist()) == ([0.5, 0], [1])
