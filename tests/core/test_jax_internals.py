"""One test for each thing that we take from JAX beyond its stable interface, to fail when a release changes it."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import jaxrel as rel
from jaxrel.core import compiling, tracing
from jaxrel.core.derivatives import diagnostic, undefined


def in_root(function):
    return lambda x: jax.lax.custom_root(lambda y: y - x, x, lambda *_: function(x), lambda _, y: y)


def in_custom_jvp(function):
    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(lambda primals, tangents: (function(*primals), tangents[0]))
    return wrapped


def in_custom_vjp(function):
    wrapped = jax.custom_vjp(function)
    wrapped.defvjp(lambda x: (function(x), None), lambda _, cotangent: (cotangent,))
    return wrapped


WRAPPERS = {
    "jit": jax.jit,
    "checkpoint": jax.checkpoint,
    "scan": lambda function: lambda x: jax.lax.map(function, x[None])[0],
    "while": lambda function: lambda x: jax.lax.while_loop(lambda y: y < 0, function, x),
    "custom_root": in_root,
    "custom_jvp": in_custom_jvp,
    "custom_vjp": in_custom_vjp,
}
wrappers = pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)


def program(function):
    return tracing.stage(function, np.float64(1))


def test_a_compiler_option_that_is_gone_does_not_take_the_others_with_it():
    assert not compiling._is_known("xla_no_such_option", True)
    assert "xla_cpu_prefer_vector_width" in compiling._quick_compiling()


def test_plain_calls_plain_grad_and_traced_calls_are_told_apart():
    seen = []

    def look(x):
        seen.append((compiling.is_traced(), compiling.concrete(x) is not None))
        with jax.core.eval_context():
            assert not compiling.is_traced()
        return x

    look(1.0), jax.grad(look)(1.0), jax.make_jaxpr(look)(1.0), jax.vmap(look)(jnp.ones(1))
    assert seen == [(False, True), (True, True), (True, False), (True, False)]


def test_our_own_primitive_is_transposed_batched_and_compiled():
    def figures(x, mark):
        return jnp.stack([x**2, mark(x, x)])

    def slopes(function):
        return jax.jit(jax.vmap(jax.jacrev(function)))(jnp.array([3.0]))

    np.testing.assert_array_equal(slopes(lambda x: figures(x, undefined)), [[6, np.nan]])
    np.testing.assert_array_equal(slopes(lambda x: figures(x, diagnostic)[0]), [6])
    with pytest.raises(RuntimeError, match="a figure that has none"):
        slopes(lambda x: figures(x, diagnostic)).block_until_ready()


def test_the_numbers_of_a_program_become_its_arguments():
    first, second = program(lambda x: 2.0 * x + 1.5), program(lambda x: 3.0 * x + 0.5)
    assert first.code == second.code
    assert first.code.function(*second.floats, 2.0) == [6.5]


@wrappers
def test_programs_that_differ_deep_inside_are_not_taken_for_the_same(wrap):
    assert program(wrap(lambda x: jnp.sin(x))).code != program(wrap(lambda x: jnp.cos(x))).code
    assert program(wrap(lambda x: 2 * x)).code != program(wrap(lambda x: 3 * x)).code


@pytest.mark.parametrize("name", [name for name in WRAPPERS if name != "custom_vjp"])
def test_a_program_traced_again_is_the_same(name):
    assert program(WRAPPERS[name](lambda x: jnp.sin(x))).code == program(WRAPPERS[name](lambda x: jnp.sin(x))).code


def test_programs_that_differ_only_in_their_derivatives_are_not_taken_for_the_same():
    def with_rule(slope):
        function = jax.custom_jvp(lambda x: x)
        function.defjvp(lambda primals, tangents: (primals[0], slope * tangents[0]))
        return function

    def with_equation(slope):
        return lambda x: jax.lax.custom_root(lambda y: y - slope * x, x, lambda *_: x, lambda _, y: y)

    for make in (with_rule, with_equation):
        assert program(make(2.0)).code != program(make(3.0)).code


def test_a_limit_state_with_a_custom_root_compiles_once(compilations):
    def beta(level):
        def cube_root(x):
            return jax.lax.custom_root(lambda y: y**3 - x, 1.0, lambda *_: jnp.cbrt(x), lambda g, y: y / g(1.0))

        return float(rel.form(lambda x: level - cube_root(x["s"]), {"s": rel.Normal(mean=20, std=2)}).beta)

    assert beta(3.0) == pytest.approx((27 - 20) / 2)
    with compilations() as seen:
        assert beta(2.9) == pytest.approx((2.9**3 - 20) / 2)
    assert seen == []


@wrappers
def test_a_branch_is_seen_deep_inside(wrap):
    def has_branches(function):
        return tracing.has_branches(jax.make_jaxpr(lambda x, _: wrap(function)(x))(1.0, 1.0).jaxpr)

    assert has_branches(lambda x: jnp.abs(x))
    assert not has_branches(lambda x: jnp.sin(x))


DRAWS = {
    "normal": jax.random.normal,
    "gamma": lambda key: jax.random.gamma(key, 2.0),
    "poisson": lambda key: jax.random.poisson(key, 2.0),
    "binomial": lambda key: jax.random.binomial(key, 5, 0.5),
    "raw key": lambda key: jax.random.poisson(jax.random.key_data(key), 2.0),
    "generator": lambda _: jax.lax.rng_uniform(0.0, 1.0, ()),
}


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_a_model_that_draws_outside_its_sites_is_refused(draw):
    def model():
        numpyro.sample("s", dist.Normal(draw(jax.random.key(0)), 1))

    with pytest.raises(rel.ModelError, match="draws random numbers that an analysis cannot see"):
        rel.form(lambda x: 9 - x["s"], model)


@wrappers
def test_a_draw_is_seen_deep_inside_and_an_unused_key_is_no_draw(wrap):
    def draws(use):
        return tracing.draws_random_numbers(program(wrap(lambda x: x + use(jax.random.key(0)))).code.jaxpr)

    assert draws(jax.random.uniform)
    assert not draws(lambda key: jax.random.key_data(jax.random.split(key)).sum())
