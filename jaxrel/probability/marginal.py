"""The base of all marginal distributions.

A marginal maps a standard normal score u to a value x = F⁻¹(Φ(u)) and back, as FORM and the simulation methods need.
Each tail is computed from its own side and in logarithms, so that the map holds where F rounds to 1.
"""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro import distributions as dist
from numpyro.distributions import Distribution, constraints, kl_divergence

from jaxrel.core.checks import Rule, as_floats, enforce, finite, positive
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import nan_unless
from jaxrel.core.errors import ModelError, unknown
from jaxrel.core.model import Random
from jaxrel.core.results import show
from jaxrel.probability import normal

Form = tuple[str, ...]
MOMENTS: tuple[Form, ...] = (("mean", "std"), ("mean", "cov"))
_POSITIVE = ("std", "cov", "scale", "log_std", "alpha", "beta")
_FAR_SCORE = 16.0  # as far as the Nataf model integrates
# The trapezoid rule converges exponentially in normal space. This step also resolves a kink to about 1e-5.
_MOMENT_SCORES = np.linspace(-12, 12, 961)
_NEGLIGIBLE_SHARE = 1e-6  # of a moment, that the two outermost nodes of that rule may hold


class Marginal(Random, Distribution):
    """The base of distributions: a random variable, or a vector of independent ones where the parameters are arrays.

    Every marginal is also a NumPyro distribution. It takes its parameters by keyword only. They are kept as given and
    are the leaves of its pytree, so a gradient with respect to a distribution has the same names.

    A subclass lists its sets of keywords in `forms`, with its native parameters first. It defines `from_normal`,
    `log_tails` and `_log_density` in those, `_native` if it also takes moments, and `_moments` if they have a formula.
    An exported one also declares those keywords under `TYPE_CHECKING`, for editors. At run time this class checks them,
    so that a misspelt one gets a suggestion.

    Args:
        **keywords: The parameters, which each family lists. Each is a number or an array, and arrays broadcast.

    Attributes:
        mean: The mean, in the variable's unit.
        variance: The variance. It is infinite or NaN where the tails are too heavy.
        std: The standard deviation.
        cov: The coefficient of variation, std / |mean|.
        bounds: The lower and the upper end of the support. None stands for no end.
        value_shape: The shape of one value, which is `()` for a single variable.

    Raises:
        ModelError: If the keywords do not define the distribution, or a parameter is out of its range.
    """

    forms: ClassVar[tuple[Form, ...]]  # the sets of keywords that define it
    optional: ClassVar[dict[str, float]] = {}  # further keywords, and their defaults
    lists: ClassVar[tuple[str, ...]] = ()  # keywords whose last axis is data, not a vector of variables
    _validate_args = False
    _event_shape = ()
    given: dict[str, Any]

    def __init_subclass__(cls) -> None:
        # NumPyro's own hook would register the class without keys, and so without names for its parameters.
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten_with_keys, cls.tree_unflatten, cls.tree_flatten)

    def __init__(self, *unnamed: Any, **keywords: Any) -> None:
        owner = type(self).__name__
        if unnamed:
            raise TypeError(f"{owner} takes its parameters by name. They are: {', '.join(self.keywords())}.")
        given = {name: value for name, value in keywords.items() if value is not None}
        self._check_keywords(list(given))
        self.__dict__["given"] = {name: self._convert(name, given[name]) for name in self.keywords() if name in given}
        try:
            _ = self.value_shape
        except ValueError:
            shapes = ", ".join(f"{name} {np.shape(value)}" for name, value in self.given.items())
            raise ModelError(f"the shapes of its parameters do not match: {shapes}.", owner=owner) from None
        enforce(self.rules(), owner)

    def _convert(self, name: str, value: Any) -> Any:
        if isinstance(value, Random | Distribution):
            problem = "must be a number. For a parameter that is itself random, use a NumPyro model."
            raise ModelError(problem, name, type(self).__name__)
        return as_floats(value, name, type(self).__name__)

    @classmethod
    def keywords(cls) -> tuple[str, ...]:
        """Every keyword that the family takes."""
        return tuple(dict.fromkeys([*(name for form in reversed(cls.forms) for name in form), *cls.optional]))

    @classmethod
    def _check_keywords(cls, names: list[str]) -> None:
        for name in names:
            if name not in cls.keywords():
                raise ModelError(unknown("key", name, cls.keywords()), owner=cls.__name__)
        chosen = [name for name in names if name not in cls.optional]
        if "std" in chosen and "cov" in chosen:
            raise ModelError("give std or cov, not both.", owner=cls.__name__)
        if not any(set(chosen) == set(form) for form in cls.forms):
            ways = "; or ".join(" and ".join(form) for form in cls.forms)
            raise ModelError(f"needs {ways}. It has {' and '.join(chosen) or 'none of them'}.", owner=cls.__name__)

    def tree_flatten(self) -> tuple[tuple[Any, ...], Form]:
        return tuple(self.given.values()), tuple(self.given)

    def _flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], Form]:
        return [(jax.tree_util.GetAttrKey(name), value) for name, value in self.given.items()], tuple(self.given)

    @classmethod
    def tree_unflatten(cls, names: Form, values: Any) -> Self:
        marginal = object.__new__(cls)
        marginal.__dict__["given"] = dict(zip(names, values, strict=True))
        return marginal

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"{type(self).__name__} is immutable. Make a new one to change {name}.")
        self.__dict__[name] = value

    def parameter(self, name: str) -> Any:
        """A parameter as it was given, or else derived from those that were.

        Each is an attribute too, except `shape`, which is the name of a method in NumPyro.

        Args:
            name: One of the family's keywords.
        """
        return self.mean if name == "mean" else self.__getattr__(name)

    @property
    def _shape(self) -> Any:
        return self.parameter("shape")

    def __getattr__(self, name: str) -> Any:
        given = self.__dict__.get("given", {})
        if name in given:
            return given[name]
        if name in self.optional:
            return self.optional[name]
        if name in ("std", "cov"):
            return jnp.sqrt(self.variance) / (1 if name == "std" else jnp.abs(self.mean))
        if name in self.forms[0]:
            return self._native()[self.forms[0].index(name)]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __repr__(self) -> str:
        def text(value: Any) -> str:
            return show(value) if isinstance(value, np.ndarray | Array) else repr(value)

        return f"{type(self).__name__}({', '.join(f'{name}={text(value)}' for name, value in self.given.items())})"

    def rules(self) -> Iterator[Rule]:
        """The conditions that the parameters must meet."""
        for name, value in self.given.items():
            yield positive(name, value) if name in _POSITIVE else finite(name, value)
        if "cov" in self.given:
            yield Rule("cov", self.mean != 0, "needs a mean other than zero; give std instead")

    def _native(self) -> tuple[Any, ...]:
        """The native parameters, from the mean and the standard deviation."""
        return ()

    @property
    def _given_std(self) -> Any:
        return self.given["std"] if "std" in self.given else self.given["cov"] * abs(self.given["mean"])

    @property
    def may_be_rough(self) -> bool:
        """Whether its density may have humps or steps, as that of a table may, or of anything built on one."""
        return any(part.may_be_rough for part in self.given.values() if isinstance(part, Marginal))

    def native(self) -> Self:
        """The same distribution in its native parameters, so that a loop does not derive them again and again."""
        if all(name in self.given for name in self.forms[0]):
            return self
        extra = {name: value for name, value in self.given.items() if name in self.optional}
        return self.tree_unflatten((*self.forms[0], *extra), (*self._native(), *extra.values()))

    @property
    def value_shape(self) -> tuple[int, ...]:
        shapes = [
            value.value_shape if isinstance(value, Random) else np.shape(value)[: -1 if name in self.lists else None]
            for name, value in self.given.items()
        ]
        return np.broadcast_shapes(*shapes) if any(shapes) else ()

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return self.value_shape

    @property
    def typical(self) -> Any:
        """A central value that is cheap to find, for checking signs and orders of size."""
        return self.mean

    @property
    def bounds(self) -> tuple[Any, Any]:
        """The ends of the support. None is no end."""
        return None, None

    @property
    def _support_ends(self) -> tuple[Any, Any]:
        """The bounds for NumPyro, whose transforms cannot take an infinite one."""
        return self.bounds

    @property
    def support(self) -> Any:
        """NumPyro's named constraint where one fits, since a mixture takes no other."""
        low, high = self._support_ends
        if low is None:
            return constraints.real if high is None else constraints.less_than(high)
        if high is None:
            return constraints.positive if _is_known_as(low, 0) else constraints.greater_than(low)
        is_unit = _is_known_as(low, 0) and _is_known_as(high, 1)
        return constraints.unit_interval if is_unit else constraints.interval(low, high)

    def _in_numpyro(self) -> Distribution | None:
        """The same distribution as one of NumPyro's own families, if it is one."""
        return None

    def entropy(self) -> Array:
        """The differential entropy, for the families that NumPyro has a formula for."""
        return _numpyros_own(self).entropy()

    def get_args(self) -> dict[str, Any]:
        """The parameters by name, for NumPyro."""
        return dict(self.given)

    @property
    def has_variance(self) -> Any:
        """Whether the variance is finite, as a Pearson correlation needs."""
        return True

    def _tails_are_light(self) -> Array:
        """Whether the far tails add nothing to the variance, judged by the integrand at a score of ±`_FAR_SCORE`."""
        u = np.array([-_FAR_SCORE, _FAR_SCORE, -1.0, 1.0, 0.0]).reshape(-1, *(1,) * len(self.value_shape))
        x = jax.lax.stop_gradient(self.from_normal(jnp.asarray(u)))
        far_values, spread, median = x[:2], x[3] - x[2], x[4]
        root_of_integrand = jnp.abs(far_values - median) * np.exp(-(_FAR_SCORE**2) / 4)
        return jnp.all(root_of_integrand < 1e-3 * spread, axis=0)

    @property
    def independent(self) -> bool:
        """Whether each entry of a vector depends on its own score alone."""
        return True

    @property
    def has_rsample(self) -> bool:
        return True

    @property
    def mean(self) -> Any:
        return self.given["mean"] if "mean" in self.given else self._moments()[0]

    @property
    def variance(self) -> Any:
        return self._given_std**2 if "std" in self.given or "cov" in self.given else self._moments()[1]

    def _moments(self) -> tuple[Any, Any]:
        """The mean and the variance, by the trapezoid rule in normal space unless a subclass has a formula."""
        u = _MOMENT_SCORES.reshape(-1, *(1,) * len(self.value_shape))
        weights = np.exp(-0.5 * u**2) / np.exp(-0.5 * u**2).sum()
        values = self.from_normal(jnp.asarray(u))
        mean = jnp.sum(weights * values, axis=0)
        squares = weights * (values - mean) ** 2
        variance = jnp.sum(squares, axis=0)
        # Where the ends of the rule still count, a moment is infinite or out of its reach.
        departures = weights * jnp.abs(values - values[len(u) // 2])
        ends = slice(None, None, len(u) - 1)
        has_mean = departures[ends].sum(axis=0) <= _NEGLIGIBLE_SHARE * departures.sum(axis=0)
        has_variance = squares[ends].sum(axis=0) <= _NEGLIGIBLE_SHARE * variance
        return nan_unless(has_mean, mean), nan_unless(has_variance, variance)

    def from_normal(self, u: Array) -> Array:
        """The value x with P(X ≤ x) = Φ(u).

        Args:
            u: Standard normal scores. They broadcast with the parameters.
        """
        raise TypeError(f"{type(self).__name__} must define from_normal")

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        """ln P(X ≤ x) and ln P(X > x), each accurate where it is small.

        Args:
            x: Values, in the variable's unit.
        """
        raise TypeError(f"{type(self).__name__} must define log_tails")

    def _log_density(self, x: Array) -> Array:
        raise TypeError(f"{type(self).__name__} must define _log_density")

    def to_normal(self, x: ArrayLike) -> Array:
        """The normal score Φ⁻¹(P(X ≤ x)), which is infinite outside the support.

        Args:
            x: Values, in the variable's unit.
        """
        return normal.score_of_tails(*self.log_tails(jnp.asarray(x, float)))

    def cdf(self, value: ArrayLike) -> Array:
        """P(X ≤ value).

        Args:
            value: In the variable's unit.
        """
        return jnp.exp(self.log_tails(jnp.asarray(value, float))[0])

    def sf(self, value: ArrayLike) -> Array:
        """The survival function P(X > value), accurate where `1 - cdf` rounds to zero.

        Args:
            value: In the variable's unit.
        """
        return jnp.exp(self.log_tails(jnp.asarray(value, float))[1])

    def icdf(self, q: ArrayLike) -> Array:
        """The quantile: the value that is not exceeded with probability `q`.

        Args:
            q: Probabilities from 0 to 1. For a far upper tail use `from_normal`, since `q` rounds to 1 there.
        """
        q = jnp.asarray(q, float)
        low, high = self.bounds
        inner = self.from_normal(normal.score(jnp.where((q == 0) | (q == 1), 0.5, q)))
        return jnp.where(
            q == 0, -jnp.inf if low is None else low, jnp.where(q == 1, jnp.inf if high is None else high, inner)
        )

    def log_prob(self, value: ArrayLike) -> Array:
        """The logarithm of the density, which is −∞ outside the support.

        Args:
            value: In the variable's unit.
        """
        value = jnp.asarray(value, float)
        low, high = self.bounds
        outside = (value < (-jnp.inf if low is None else low)) | (value > (jnp.inf if high is None else high))
        outside |= jnp.isinf(value)
        inside = jnp.where(outside, jax.lax.stop_gradient(self._inner_point), value)
        return jnp.where(outside, -jnp.inf, self._log_density(inside))

    @property
    def _inner_point(self) -> Array:
        """The median, which stands in for a value outside the support so that no derivative is NaN."""
        return self.from_normal(jnp.zeros(self.value_shape))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Independent draws, with derivatives in the parameters.

        Args:
            key: A JAX random key.
            sample_shape: The shape of the batch of draws. By default there is one.

        Returns:
            An array of shape `sample_shape + value_shape`.
        """
        return self.from_normal(jax.random.normal(key, tuple(sample_shape) + self.value_shape))


def _is_known_as(end: Any, value: float) -> bool:
    known = concrete(end)
    return known is not None and bool(np.all(known == value))


def _numpyros_own(distribution: Distribution) -> Distribution:
    """The distribution as one of NumPyro's own families, whose formulas then apply."""
    own = distribution._in_numpyro() if isinstance(distribution, Marginal) else distribution
    if own is None:
        raise NotImplementedError(f"NumPyro has no formula for this {type(distribution).__name__}.")
    return own


def _kl_divergence(p: Distribution, q: Distribution) -> Array:
    """By NumPyro's formulas. Where it has none, its ELBOs expect a `NotImplementedError`, and then sample."""
    p, q = _numpyros_own(p), _numpyros_own(q)
    if type(p) is type(q) is dist.LogNormal:  # a change of variable leaves the divergence as it is
        p, q = p.base_dist, q.base_dist
    return kl_divergence(p, q)


_WITH_FORMULAS = (Marginal, dist.Normal, dist.LogNormal, dist.Gamma, dist.Beta, dist.Weibull)
kl_divergence.add((Marginal, _WITH_FORMULAS), _kl_divergence)
kl_divergence.add((_WITH_FORMULAS, Marginal), _kl_divergence)


def outside_support(below: Array, above: Array, tails: tuple[Array, Array]) -> tuple[Array, Array]:
    """Log tails, mended for points that lie below or above the support."""
    return (
        jnp.where(below, -jnp.inf, jnp.where(above, 0.0, tails[0])),
        jnp.where(below, 0.0, jnp.where(above, -jnp.inf, tails[1])),
    )


def above_shift(marginal: Marginal) -> Iterator[Rule]:
    """The rule for a variable that lies above zero, or above its shift."""
    if "mean" in marginal.given:
        shifted = "shift" in marginal.given
        requirement = "must be above the shift" if shifted else "must be positive"
        yield Rule("mean", marginal.mean > marginal.given.get("shift", 0), requirement, marginal.mean)
