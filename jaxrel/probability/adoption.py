"""Turning a distribution of NumPyro or SciPy into a marginal, or refusing it by name.

Every analysis works on marginals, which map to normal space accurately in both tails. This module picks the adapter for
a foreign distribution, and takes NumPyro's truncations and transforms apart. NumPyro's classes are matched exactly,
since a subclass may be any other distribution.
"""

from typing import Any

import jax
import numpy as np
from numpyro import distributions as dist
from numpyro.distributions import Distribution, transforms, truncated

from jaxrel.core.checks import as_floats
from jaxrel.core.errors import ModelError
from jaxrel.probability import composed, numpyro_adapters
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.scipy_adapters import from_scipy, is_from_scipy
from jaxrel.probability.truncated import Truncated

_FAMILIES: dict[type, type[Marginal]] = {
    dist.Beta: numpyro_adapters.Beta,
    dist.BetaProportion: numpyro_adapters.Beta,
    dist.Cauchy: numpyro_adapters.Cauchy,
    dist.Chi2: numpyro_adapters.Chi2,
    dist.Exponential: numpyro_adapters.Exponential,
    dist.Gamma: numpyro_adapters.Gamma,
    dist.Gompertz: numpyro_adapters.Gompertz,
    dist.Gumbel: numpyro_adapters.Gumbel,
    dist.HalfCauchy: numpyro_adapters.HalfCauchy,
    dist.HalfNormal: numpyro_adapters.HalfNormal,
    dist.InverseGamma: numpyro_adapters.InverseGamma,
    dist.Kumaraswamy: numpyro_adapters.Kumaraswamy,
    dist.Laplace: numpyro_adapters.Laplace,
    dist.Levy: numpyro_adapters.Levy,
    dist.Logistic: numpyro_adapters.Logistic,
    dist.LogNormal: numpyro_adapters.LogNormal,
    dist.LogUniform: numpyro_adapters.LogUniform,
    dist.MultivariateNormal: composed.MultivariateNormal,
    dist.Normal: numpyro_adapters.Normal,
    dist.Pareto: numpyro_adapters.Pareto,
    dist.StudentT: numpyro_adapters.StudentT,
    dist.Uniform: numpyro_adapters.Uniform,
    dist.Weibull: numpyro_adapters.Weibull,
}
_TRANSFORMS: dict[type, type[Marginal]] = {
    transforms.AffineTransform: composed.Affine,
    transforms.ExpTransform: composed.Exp,
    transforms.PowerTransform: composed.Power,
    transforms.SigmoidTransform: composed.Sigmoid,
    transforms.SoftplusTransform: composed.Softplus,
}
_TRUNCATIONS: dict[type, tuple[str, ...]] = {
    truncated.LeftTruncatedDistribution: ("low",),
    truncated.RightTruncatedDistribution: ("high",),
    truncated.TwoSidedTruncatedDistribution: ("low", "high"),
    truncated.LeftTruncatedGamma: ("low",),
    truncated.RightTruncatedGamma: ("high",),
    truncated.TwoSidedTruncatedGamma: ("low", "high"),
}


def _parameters(source: Any, names: tuple[str, ...]) -> list[Any]:
    return [as_floats(getattr(source, name), name) for name in names]


def _transformed(base: Marginal, transform: Any) -> Marginal:
    """The marginal of one of NumPyro's transforms of `base`."""
    kind = type(transform)
    if kind in _TRANSFORMS:
        names = _TRANSFORMS[kind].forms[0]
        return _TRANSFORMS[kind].tree_unflatten(names, [base, *_parameters(transform, names[1:])])
    if kind is transforms.ComposeTransform:
        for part in transform.parts:
            base = _transformed(base, part)
        return base
    if kind is transforms.IndependentTransform:
        return _transformed(base, transform.base_transform)
    if kind is transforms.IdentityTransform:
        return base
    is_inverse = kind is transforms._InverseTransform
    if is_inverse and type(transform.inv) is transforms.ExpTransform:
        return composed.Log.tree_unflatten(composed.Log.forms[0], [base])
    name = f"the inverse of {type(transform.inv).__name__}" if is_inverse else kind.__name__
    raise ModelError(
        f"NumPyro's TransformedDistribution with {name} cannot be mapped to normal space. "
        "Give its base distribution, and apply the transform in the limit state."
    )


def _truncated(distribution: Any) -> Marginal:
    """One of NumPyro's truncated distributions, without a bound that is known to be infinite."""
    given = {"base": _marginal(distribution.base_dist)}
    names = _TRUNCATIONS[type(distribution)]
    for name, bound in zip(names, _parameters(distribution, names), strict=True):
        if isinstance(bound, jax.core.Tracer) or not np.all(np.asarray(bound) == Truncated.optional[name]):
            given[name] = bound
    return Truncated.tree_unflatten(tuple(given), given.values())


def _only_transforms(kind: type) -> bool:
    """Whether a class is defined by its base and its transforms alone."""
    methods = ("sample", "log_prob")
    return all(getattr(kind, name, None) is getattr(dist.TransformedDistribution, name) for name in methods)


def _convert(distribution: Any) -> Marginal:
    """The marginal for a NumPyro distribution, before any expansion to a batch."""
    kind = type(distribution)
    if kind in _FAMILIES:
        names = _FAMILIES[kind].forms[0]
        return _FAMILIES[kind].tree_unflatten(names, _parameters(distribution, names))
    if kind in _TRUNCATIONS:
        return _truncated(distribution)
    if kind in (dist.Independent, dist.ExpandedDistribution):
        return _marginal(distribution.base_dist)
    if kind is dist.TransformedDistribution or (_only_transforms(kind) and not kind.__module__.startswith("numpyro.")):
        return _transformed(_marginal(distribution.base_dist), transforms.ComposeTransform(distribution.transforms))
    if _is_discrete(distribution):
        advice = "It is discrete: analyse each of its values in turn, and weight the results."
    else:
        advice = "Build it in the limit state from other distributions, or give its CDF as Tabulated."
    name = kind.__name__.removesuffix("Probs").removesuffix("Logits")
    raise ModelError(f"NumPyro's {name} cannot be mapped to normal space. {advice}")


def _is_discrete(distribution: Any) -> bool:
    try:
        return bool(distribution.is_discrete)
    except (AttributeError, NotImplementedError):  # it declares no support, or one that depends on its parameters
        return False


def expanded(marginal: Marginal, shape: tuple[int, ...]) -> Marginal:
    """Independent copies of `marginal` that fill `shape`."""
    if marginal.value_shape == shape:
        return marginal
    return composed.Expanded.tree_unflatten(composed.Expanded.forms[0], (marginal, composed.Shape(shape)))


def _marginal(distribution: Any) -> Marginal:
    if isinstance(distribution, Marginal):
        return distribution
    if is_from_scipy(distribution):
        return from_scipy(distribution)
    marginal = _convert(distribution)
    # NumPyro's shapes are static, so under vmap they are those of the whole batch. Only an expansion adds to ours.
    is_expansion = type(distribution) is dist.ExpandedDistribution
    return expanded(marginal, tuple(distribution.shape())) if is_expansion else marginal


def adopt(distribution: Any, name: str = "") -> Marginal:
    """The marginal that is `distribution`, with its parameters as leaves. A refusal begins with `name`."""
    try:
        return _marginal(distribution)
    except ModelError as error:
        raise error.within(name) from None


def is_distribution(node: Any) -> bool:
    """Whether `node` is a distribution of jaxrel, NumPyro or SciPy. `adopt` may still refuse it."""
    return isinstance(node, Distribution) or is_from_scipy(node)


def is_foreign(node: Any) -> bool:
    """Whether `node` is a distribution that `adopt` has yet to turn into a marginal."""
    return is_distribution(node) and not isinstance(node, Marginal)
