import jax
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from support import close, fatal_flaw, lognormal, plate, slope

import jaxrel as rel

U = np.linspace(-9, 9, 901)
MASS = stats.norm.pdf(U) / stats.norm.pdf(U).sum()
FLAW = stats.lognorm(np.log1p(0.25) ** 0.5, scale=1.25**-0.5)


def weld(stress=40.0):
    flaw, c = rel.LogNormal(mean=1, cov=0.5), rel.LogNormal(mean=3e-13, cov=0.4)
    return plate(flaw, 20, c, rel.LogNormal(mean=stress, cov=0.1))


def exact(limit, welds=1, is_common=False, repaired=None, stress=40.0):
    """The rows are for the stress, and the columns for the rate."""
    fatal = fatal_flaw(20, lognormal(3e-13, 0.4, U), lognormal(stress, 0.1, U)[:, None], 15)
    pf = np.maximum(FLAW.sf(fatal) - FLAW.sf(limit), 0) @ MASS
    pf = pf / FLAW.cdf(limit) if repaired is None else pf + FLAW.sf(limit) * FLAW.sf(fatal / repaired) @ MASS
    return 1 - MASS @ (1 - np.minimum(pf, 1)) ** welds if is_common else 1 - (1 - MASS @ pf) ** welds


@pytest.mark.parametrize("common", [(), ["cycles"]])
def test_a_line_meets_its_target_with_or_without_a_common_load(common):
    found = rel.acceptable_flaw(weld(), life=15, target_pf=1e-3, welds=500, common=common)
    limit = brentq(lambda size: exact(size, 500, bool(common)) - 1e-3, 0.3, 20)
    assert found.size == close(limit, 0.01)
    stress, c = lognormal(40, 0.1, np.linspace(-9, 9, 18_001)), stats.lognorm(np.log1p(0.16) ** 0.5, scale=1.16**-0.5)
    needed = (float(found.size) ** -0.5 - 20**-0.5) / (fatal_flaw(20, 3e-13, stress, 15) ** -0.5 - 20**-0.5)
    assert found.pf_at_limit == close(
        np.average(c.sf(needed), weights=stats.norm.pdf(np.linspace(-9, 9, 18_001))), 0.02
    )


def test_repairs_bring_their_own_flaws_and_the_limit_has_its_gradient():
    def size(stress):
        repaired = rel.LogNormal(mean=0.9, cov=0.5)
        return rel.acceptable_flaw(weld(stress), life=15, target_pf=1e-4, repaired_size=repaired).size

    def limit(stress):
        return brentq(lambda size: exact(size, repaired=0.9, stress=stress) - 1e-4, 2, 20)

    assert jax.value_and_grad(size)(40.0) == close([limit(40.0), slope(limit, 40.0)], 0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"welds": 0}, "welds: must be from 1"),
        ({"common": ["cycles"]}, "welds: this is missing"),
        ({"welds": 9, "common": ["cycles.rnge"]}, 'Did you mean "cycles.range"'),
        ({"welds": 9, "common": ["initial_size"]}, "each weld has its own flaw"),
        ({"welds": 9, "method": "hybrid"}, 'must be "smooth"'),
        ({"repaired_size": -1}, "repaired_size: must be positive"),
    ],
)
def test_a_wrong_line_or_repair_names_its_key(options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.acceptable_flaw(weld(), life=15, target_pf=1e-3, **options)
