import jax
import numpy as np
import pytest
from support import close, fatal_flaw, plate, riser

import jaxrel as rel

pytestmark = pytest.mark.usefixtures("optimized")
# A higher stress keeps the samples few. The smooth method, which meets the reference values, gives the truth.
WELD = {"component": riser(7.0), "life": 25}
ULTRASONIC = {"pod": rel.LogLogisticPOD(a50=0.8, a90=1.3), "sizing_std": 0.4}


def test_the_stated_error_matches_the_scatter_about_the_reference_value():
    options = {"life": 25, "target_pf": 1e-4, "method": "hybrid", "cov": 0.08, **ULTRASONIC}
    runs = [rel.acceptable_flaw(riser(), key=seed, **options) for seed in range(12)]
    sizes, covs = np.array([(run.size, run.size_cov) for run in runs]).T
    assert runs[0].method == "hybrid"
    assert 0.5 < np.sqrt(np.mean((sizes / 2.590 - 1) ** 2)) / covs.mean() < 1.5


def test_not_needed_and_unreachable():
    def solve(target):
        return rel.acceptable_flaw(**WELD, target_pf=target, method="hybrid", throw=False, **ULTRASONIC)

    assert (solve(0.1).status, solve(0.1).size, solve(1e-5).status) == ("not-needed", np.inf, "unreachable")


@pytest.mark.parametrize("options", [{"target_per": "year", "target_pf": 1e-3}, {"basis": "flaw", "target_pf": 1e-3}])
def test_it_agrees_with_the_smooth_method(options):
    hybrid = rel.acceptable_flaw(**WELD, **options, method="hybrid")
    assert hybrid.size_cov <= 0.03
    assert hybrid.size == close(rel.acceptable_flaw(**WELD, **options).size, 3.5 * float(hybrid.size_cov))


def test_the_sweep_skips_small_flaws_only_when_they_cannot_matter():
    def evaluations(target):
        return rel.acceptable_flaw(
            riser(), life=25, target_pf=target, method="hybrid", samples=1, **ULTRASONIC
        ).evaluations

    assert evaluations(0.5) < 0.75 * evaluations(5e-4)


def test_the_error_covers_the_width_of_a_stratum_where_pf_is_a_step():
    part = plate(rel.LogNormal(mean=1.2, cov=0.8), 20, 2.5e-13, 30)
    result = rel.acceptable_flaw(part, life=15, target_pf=1e-8, method="hybrid")
    assert result.size == close(fatal_flaw(20, 2.5e-13, 30, 15), 2.5 * float(result.size_cov))


def test_differentiating_it_raises():
    with pytest.raises(rel.AnalysisError, match="has no derivative"):
        jax.grad(lambda scale: rel.acceptable_flaw(riser(scale), life=25, target_pf=1e-4, method="hybrid").size)(5.0)
