import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

import jaxrel as rel
from jaxrel.assessment.model.component import crack_of
from jaxrel.assessment.model.limit_state import admit, limit_state_of
from jaxrel.assessment.model.shared_sum import summed_law, with_summed

SPREAD = rel.LogNormal(mean=1, cov=0.3)


def weld(c=2e-13, threshold=63.0, shape=1.0, bias=1.0, **parts):
    growth, cycles = rel.Paris(c=c, m=3, threshold=threshold), rel.WeibullRanges(6.5, shape, 4e6, bias=bias)
    return dataclasses.replace(rel.Component(1.2, 20, rel.ConstantGeometry(1.12), growth, cycles), **parts)


def shared_rate(median, sample, k):
    return crack_of(with_summed(sample, summed_law(median, ()))).log_rate(k, jnp.zeros(()))


@pytest.mark.parametrize(("shape", "ks"), [(0.7, [0.3, 2, 9, 500]), (1, [0.5, 2, 9, 1e6]), (6, [6, 9, 30])])
def test_the_shared_rate_of_a_sample_is_its_own_integral_over_the_ranges(shape, ks):
    def integral(k):
        scale = 6.5 * 1.3 * k
        return 4e6 * 5e-13 * quad(lambda x: (scale * x ** (1 / shape)) ** 3 * np.exp(-x), (63 / scale) ** shape, 200)[0]

    found = shared_rate(weld(shape=shape, bias=0.9), weld(5e-13, shape=shape, bias=1.3), jnp.asarray(ks, float))
    assert np.exp(found) == pytest.approx([integral(k) for k in ks], rel=1e-4)


def test_the_shared_rate_follows_the_threshold():
    # d ln rate / d threshold for exponential ranges, from the lower end of the integral
    x, scale = 63 / 13, 13.0
    expected = -(x**3) / scale / (x**3 + 3 * x**2 + 6 * x + 6)
    slope = jax.jit(jax.grad(lambda threshold: shared_rate(*[weld(threshold=threshold)] * 2, jnp.asarray(2.0))))(63.0)
    assert slope == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("component", "shares"),
    [
        (weld(c=rel.LogNormal(mean=2e-13, cov=0.5), bias=SPREAD), True),
        (weld(threshold=rel.LogNormal(mean=63, cov=0.2)), False),
        (weld(shape=SPREAD), False),
        (weld(shape=rel.Shared("a", SPREAD), bias=rel.Shared("a", SPREAD)), False),
        (weld(cycles=rel.WeibullRanges(6.5, 1, bias=SPREAD) + rel.WeibullRanges(2, 2)), False),
        (weld(cycles=rel.WeibullRanges(6.5, 1, end=10)), False),
        (weld(cycles=rel.ConstantRanges(50)), False),
    ],
)
def test_samples_share_a_sum_only_where_they_differ_by_its_two_scales(component, shares):
    assert (jax.eval_shape(lambda: limit_state_of(component, admit(component)).summed) is not None) == shares
