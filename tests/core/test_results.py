"""Results as tables, and the figures that have no derivative."""

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from support import plate

import jaxrel as rel
from jaxrel.core.derivatives import diagnostic


def margin(x):
    return x["r"] - x["s"]


def inputs(mean=5.0):
    return {"r": rel.Normal(mean=mean, std=1), "s": rel.Normal(mean=2, std=1)}


def test_a_result_of_scalars_is_one_row():
    row = rel.form(margin, inputs()).to_dict()
    assert all(isinstance(value, np.generic) for value in row.values())
    assert pl.DataFrame([row, row])["importance.r"].to_list() == pytest.approx([0.5, 0.5])
    assert pl.DataFrame(row)["beta"].to_list() == pytest.approx([3 / np.sqrt(2)])


def test_a_batch_has_a_row_for_each_member():
    table = pl.DataFrame(jax.vmap(lambda mean: rel.form(margin, inputs(mean)))(jnp.array([5.0, 6.0])).to_dict())
    assert table["beta"].to_numpy() == pytest.approx(np.array([3, 4]) / np.sqrt(2))
    assert table["design_point.s"].to_list() == pytest.approx([3.5, 4])


def test_a_result_over_time_has_a_row_for_each_time():
    weld = plate(rel.LogNormal(mean=1, cov=0.5), 20, rel.LogNormal(mean=3e-13, cov=0.4), 60)
    found = rel.assess(weld, times=[10, 15, 20], epistemic="growth.c")
    table = pl.DataFrame(found.to_dict())
    assert table["times"].to_list() == [10, 15, 20]
    assert table["pf"].to_list() == found.pf.tolist()
    assert table["band.pf[2]"].to_list() == found.band.pf[2].tolist()
    with pytest.raises(rel.ModelError, match='Did you mean "importance"'):
        found.to_dict("importances")


@pytest.mark.parametrize("transform", [lambda function: function, jax.jit], ids=["plain", "jit"])
def test_to_differentiate_a_diagnostic_raises_but_to_carry_it_along_does_not(transform):
    def both(x):
        return jnp.stack([x**2, diagnostic(x**3, x**2)])

    assert transform(jax.grad(lambda x: both(x)[0]))(3.0) == 6
    with pytest.raises(RuntimeError, match="a figure that has none"):
        float(transform(jax.grad(lambda x: both(x)[1]))(3.0))
