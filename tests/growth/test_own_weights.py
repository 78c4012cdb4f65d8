"""A user's law may hold a list of weights, a function or an Equinox network."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from support import close

import jaxrel as rel


class Corrected(rel.GrowthLaw):
    """Paris' law, times a factor that does not depend on ΔK."""

    inputs: jax.Array
    network: Callable

    def rate(self, delta_k, k_max):
        return 1e-12 * delta_k**3 * jnp.exp(jnp.sum(self.network(self.inputs)))


def life(inputs, network):
    law, cycles = Corrected(inputs, network), rel.ConstantRanges(range=50, rate=1)
    return rel.time_to_size(rel.Component(1, 16, rel.ConstantGeometry(1.0), law, cycles))


PARIS_LIFE = 2 * (1 - 1 / 4) / (1e-12 * (50 * np.sqrt(np.pi)) ** 3)


def test_a_list_and_a_function_are_fields():
    assert life([0.3, -0.1], jnp.tanh) == close(PARIS_LIFE * np.exp(-np.tanh([0.3, -0.1]).sum()), 1e-6)


def test_the_life_has_a_gradient_in_the_weights_of_a_network():
    network, inputs = eqx.nn.MLP(2, 1, 3, 1, jnp.tanh, key=jax.random.key(0)), jnp.array([0.3, -0.1])
    found = eqx.filter_grad(lambda network: life(inputs, network))(network)
    exact = eqx.filter_grad(lambda network: PARIS_LIFE * jnp.exp(-network(inputs)[0]))(network)
    assert np.ravel(found.layers[0].weight) == close(np.ravel(exact.layers[0].weight), 1e-6)
