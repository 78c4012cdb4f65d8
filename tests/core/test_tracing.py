import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as rel

INPUTS = {"u": rel.Normal(mean=0, std=1)}
LEVEL = 3.0


def uses_global(x):
    return LEVEL - x["u"]


def test_a_changed_global_gives_the_new_answer_and_compiles_nothing(monkeypatch, compilations):
    assert rel.form(uses_global, INPUTS).beta == pytest.approx(3)
    monkeypatch.setitem(globals(), "LEVEL", 4.5)
    with compilations() as seen:
        assert rel.form(uses_global, INPUTS).beta == pytest.approx(4.5)
        assert rel.form(lambda x: 2 - x["u"], {"u": rel.Normal(mean=1, cov=None, std=4)}).beta == pytest.approx(0.25)
    assert seen == []


def test_the_compilation_counter_sees_a_compilation(compilations):
    with compilations() as seen:
        jax.jit(lambda x: x + 1)(1.0)
    assert seen


def test_an_array_changed_in_place_gives_the_new_answer():
    levels = np.array([1.0, 2.0])

    def g(x):
        return jnp.sum(levels - x["u"])

    assert rel.form(g, INPUTS).beta == pytest.approx(1.5)
    levels[:] = 5
    assert rel.form(g, INPUTS).beta == pytest.approx(5)


def test_a_number_inside_a_loop_of_the_limit_state_is_not_stale():
    def beta(step):
        return rel.form(lambda x: jax.lax.fori_loop(0, 4, lambda _, total: total + step, -x["u"]), INPUTS).beta

    assert (beta(0.5), beta(1.0)) == pytest.approx((2, 4))


def test_a_function_with_a_custom_derivative_compiles_once(compilations):
    def beta(level):
        @jax.custom_jvp
        def double(x):
            return 2 * x

        double.defjvp(lambda primals, tangents: (double(*primals), 2 * tangents[0]))
        return rel.form(lambda x: level - double(jax.nn.softplus(x["u"])), INPUTS).beta

    beta(5.0)
    with compilations() as seen:
        assert float(beta(6.0)) == pytest.approx(np.log(np.expm1(3)))
    assert seen == []


def test_constants_among_the_inputs_stay_plain_python():
    def g(x):
        return sum(x["capacity"] for _ in range(x["bars"])) - (x["u"] if x["mode"] == "pull" else -x["u"])

    result = rel.form(g, INPUTS | {"capacity": 1.5, "bars": 2, "mode": "pull"})
    assert result.design_point == {"u": pytest.approx(3), "capacity": 1.5, "bars": 2, "mode": "pull"}
