"""Users' own sizing errors and geometries in the acceptance limit and the chart."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr
from support import close, expectation, fatal_flaw, lognormal, plate, shrinkage, slope

import jaxrel as rel

GROWTH = 0.1  # of the scatter with the size, which is a global of the user's


class WiderWhenDeep(rel.SizingError):
    std: rel.Parameter

    def score(self, measured, size):
        return (measured - size) / (self.std + GROWTH * size)


def weld():
    return plate(rel.LogNormal(mean=1, cov=0.5), 20, rel.LogNormal(mean=5e-13, cov=0.4), 30)


def exact_limit(std, growth):
    """Given its flaw, a weld fails when ln c exceeds a closed form."""
    spread = np.sqrt(np.log1p(0.4**2))

    def pf(limit):
        def kept(u):
            return ndtr((limit - lognormal(1, 0.5, u)) / (std + growth * lognormal(1, 0.5, u)))

        def fails(u):
            fatal_c = np.maximum(lognormal(1, 0.5, u) ** -0.5 - 20**-0.5, 1e-30) / shrinkage(1.0, 30, 25)
            return ndtr(-np.log(fatal_c / 5e-13) / spread - spread / 2)

        return expectation(lambda u: kept(u) * fails(u)) / expectation(kept)

    return brentq(lambda limit: np.log(pf(limit) / 2e-5), 0.5, 5)


def test_a_users_sizing_error_gives_the_limit_and_its_slope_by_quadrature(monkeypatch):
    def limit(std):
        return rel.acceptable_flaw(weld(), life=25, target_pf=2e-5, sizing=WiderWhenDeep(std)).size

    size, by_std = jax.value_and_grad(limit)(0.2)
    assert float(size) == close(exact_limit(0.2, 0.1), 2e-3)
    assert float(by_std) == close(slope(lambda std: exact_limit(std, 0.1), 0.2), 1e-2)
    monkeypatch.setitem(globals(), "GROWTH", 0.2)
    assert float(limit(0.2)) == close(exact_limit(0.2, 0.2), 2e-3)


def test_a_score_with_the_wrong_sign_is_refused():
    class Backwards(rel.AdditiveSizing):
        def score(self, measured, size):
            return (size - measured) / self.std

    with pytest.raises(rel.ModelError, match=r"sizing: its score.* rises with the measured size"):
        rel.acceptable_flaw(weld(), life=25, target_pf=2e-5, sizing=Backwards(0.2))


def test_the_chart_sets_the_length_of_a_users_geometry():
    class Groove(rel.ThroughCrack):
        length: rel.Parameter

        def factor(self, size):
            return 1.12 * jnp.tanh(self.length / 20)

    groove = rel.Component(1, 20, Groove(5), rel.Paris(c=5e-13, m=3), rel.ConstantRanges(range=50, rate=1e5))
    lengths = np.array([15.0, 40.0])
    exact = rel.acceptance_chart(groove, lengths=lengths, life=25).deterministic["flaw"].exact
    assert exact.tolist() == close(fatal_flaw(20, 5e-13, 50 * np.tanh(lengths / 20), 25), 1e-4)
