"""SciPy's continuous distributions as marginals.

A family that jaxrel has too becomes that family, with derivatives in all its parameters. Any other is inverted
numerically for its given shape parameters (see `inversion`), and has derivatives in `loc` and `scale` only. Either way
SciPy is not called during an analysis, which therefore runs under `jit` and at full speed.

Objects are recognised by the names of their classes, so that `scipy.stats` is imported only by those who use it.
"""

import dataclasses
import functools
import hashlib
import warnings
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule, as_floats, enforce, finite, positive
from jaxrel.core.errors import ModelError, warn
from jaxrel.core.results import show
from jaxrel.probability import bounded, extremes, gamma, gaussian, numpyro_adapters
from jaxrel.probability.interpolated import Interpolated
from jaxrel.probability.inversion import Functions, Inverse, invert
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.tabulated import Tabulated

# For each of SciPy's families: jaxrel's, and its native parameters from SciPy's shapes, for loc = 0 and scale = 1.
_SAME_FAMILIES: dict[str, tuple[type[Marginal], Callable[..., tuple[Any, ...]]]] = {
    "beta": (bounded.Beta, lambda a, b: (a, b)),
    "cauchy": (numpyro_adapters.Cauchy, lambda: (0.0, 1.0)),
    "chi2": (gamma.Gamma, lambda df: (df / 2, 2.0)),
    "expon": (extremes.Exponential, lambda: (1.0,)),
    "gamma": (gamma.Gamma, lambda a: (a, 1.0)),
    "genextreme": (extremes.GEV, lambda c: (0.0, 1.0, -c)),
    "gumbel_l": (extremes.GumbelMin, lambda: (0.0, 1.0)),
    "gumbel_r": (extremes.Gumbel, lambda: (0.0, 1.0)),
    "halfnorm": (numpyro_adapters.HalfNormal, lambda: (1.0,)),
    "invgamma": (numpyro_adapters.InverseGamma, lambda a: (a, 1.0)),
    "laplace": (numpyro_adapters.Laplace, lambda: (0.0, 1.0)),
    "logistic": (numpyro_adapters.Logistic, lambda: (0.0, 1.0)),
    "lognorm": (gaussian.LogNormal, lambda s: (0.0, s)),
    "norm": (gaussian.Normal, lambda: (0.0, 1.0)),
    "pareto": (numpyro_adapters.Pareto, lambda b: (1.0, b)),
    "rayleigh": (extremes.Rayleigh, lambda: (1.0,)),
    "t": (numpyro_adapters.StudentT, lambda df: (df, 0.0, 1.0)),
    "uniform": (bounded.Uniform, lambda: (0.0, 1.0)),
    "weibull_min": (extremes.Weibull, lambda c: (c, 1.0)),
}
_CONTINUOUS_OBJECTS = {"ContinuousDistribution", "Mixture"}  # of the interface that came with SciPy 1.15
_MULTIVARIATE = {"multi_rv_generic", "multi_rv_frozen", "gaussian_kde"}
_DISTRIBUTIONS = {"rv_generic", "rv_frozen", "DiscreteDistribution", *_CONTINUOUS_OBJECTS, *_MULTIVARIATE}
_QUARTILES = np.array([0.25, 0.5, 0.75])
_MOST_TABLES = 1024  # that are remembered
_PROBES = 64  # points at which a remembered table's distribution must be unchanged


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Family:
    """One of SciPy's families. A table is part of a pytree's structure, since its numbers are no parameters."""

    name: str
    held: tuple[str, ...] = ()  # the shape parameters that the table was made for
    table: Any = dataclasses.field(default=None, compare=False)
    digest: bytes = b""  # of the table, so that equal tables share compiled code

    @classmethod
    def of_table(cls, name: str, held: tuple[str, ...], table: Marginal) -> "Family":
        contents = b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(table))
        return cls(name, held, table, hashlib.sha256(repr(table.value_shape).encode() + contents).digest())


class ScipyMarginal(Marginal):
    """X = loc + scale · Z, where Z is the standard form of a family. The parameters keep SciPy's names."""

    forms = (("family", "loc", "scale"),)

    def __init__(self, *, family: Family, **parameters: Any) -> None:
        numbers = {name: as_floats(value, name) for name, value in parameters.items()}
        self.__dict__["given"] = {"family": family, **numbers}
        enforce(self.rules())

    @property
    def _parameters(self) -> dict[str, Any]:
        return {name: value for name, value in self.given.items() if name != "family"}

    @property
    def _standard(self) -> Marginal:
        if self.family.table is not None:
            return self.family.table
        kind, native = _SAME_FAMILIES[self.family.name]
        shapes = {name: value for name, value in self._parameters.items() if name not in ("loc", "scale")}
        return kind.tree_unflatten(kind.forms[0], native(**shapes))

    def __repr__(self) -> str:
        return super().__repr__().replace(f"ScipyMarginal(family={self.family!r}, ", f"scipy.stats.{self.family.name}(")

    def rules(self) -> Iterator[Rule]:
        for name, value in self._parameters.items():
            is_signed = name == "loc" or (name, self.family.name) == ("c", "genextreme")
            yield finite(name, value) if is_signed else positive(name, value)

    @property
    def value_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self._standard.value_shape, np.shape(self.loc), np.shape(self.scale))

    @property
    def may_be_rough(self) -> bool:
        return self._standard.may_be_rough

    @property
    def has_variance(self) -> Any:
        return self._standard.has_variance

    @property
    def typical(self) -> Any:
        return self.loc + self.scale * self._standard.typical

    def _moved(self, ends: tuple[Any, Any]) -> tuple[Any, Any]:
        def moved(end: Any) -> Any:
            is_finite = abs(end) < np.inf  # an infinite end would give the scale a derivative of NaN
            return jnp.where(is_finite, self.loc + self.scale * jnp.where(is_finite, end, 0.0), end)

        low, high = (None if end is None else moved(end) for end in ends)
        return low, high

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self._moved(self._standard.bounds)

    @property
    def _support_ends(self) -> tuple[Any, Any]:
        return self._moved(self._standard._support_ends)

    def _moments(self) -> tuple[Any, Any]:
        return self.loc + self.scale * self._standard.mean, self.scale**2 * self._standard.variance

    def from_normal(self, u: Array) -> Array:
        return self.loc + self.scale * self._standard.from_normal(u)

    def to_normal(self, x: Any) -> Array:
        return self._standard.to_normal((jnp.asarray(x, float) - self.loc) / self.scale)

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        return self._standard.log_tails((x - self.loc) / self.scale)

    def _log_density(self, x: Array) -> Array:
        return self._standard.log_prob((x - self.loc) / self.scale) - jnp.log(self.scale)


@functools.lru_cache(maxsize=1024)
def _ancestors(kind: type) -> frozenset[str]:
    """The names of the classes of `scipy.stats` that a class derives from."""
    return frozenset(base.__name__ for base in kind.__mro__ if str(base.__module__).startswith("scipy.stats"))


def is_from_scipy(node: Any) -> bool:
    """Whether `node` is any distribution or family of SciPy's, including those that `from_scipy` refuses."""
    kind: Any = node if isinstance(node, type) else type(node)
    return not _ancestors(kind).isdisjoint(_DISTRIBUTIONS)


_inverses: dict[Hashable, tuple[Inverse, np.ndarray]] = {}


def _inverse(key: Hashable, probed: Callable[..., np.ndarray], functions: Callable[[], Functions]) -> Inverse:
    """The inverse, which is remembered as long as the function `probed` keeps its values at the table's knots.

    The key alone would not do, since a user's class may read an attribute or a global that has changed.
    """

    def probe(inverse: Inverse) -> np.ndarray:
        knots = inverse.table.coordinates
        spread_out = np.searchsorted(inverse.table.scores[:-1], np.linspace(-8, 8, _PROBES))
        return probed(inverse.table.axis.value(knots[[0, *spread_out, -1]]))

    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy warns of overflow in tails that the table then leaves out
        known = _inverses.get(key)
        if known is None or not np.array_equal(probe(known[0]), known[1], equal_nan=True):
            inverse = invert(functions())
            if len(_inverses) >= _MOST_TABLES:
                _inverses.clear()
            known = _inverses[key] = inverse, probe(inverse)
    return known[0]


def _interpolated(name: str, held: tuple[str, ...], inverses: list[Inverse], which: np.ndarray) -> Family:
    for doubt in dict.fromkeys(doubt for inverse in inverses for doubt in inverse.doubts):
        warn(f"SciPy's {name}: {doubt}")
    return Family.of_table(name, held, Interpolated.of([inverse.table for inverse in inverses], which))


def _guarded(function: Callable[..., Any], *shapes: float) -> Callable[[np.ndarray], np.ndarray]:
    """`function`, point by point if it takes no arrays, and NaN where it overflows as Python's `math` does."""

    def call(x: np.ndarray) -> np.ndarray:
        try:
            return np.asarray(function(x, *shapes), float)
        except (ArithmeticError, TypeError, ValueError) as error:
            if len(x) > 1:
                return np.concatenate([*map(call, x[:, None])])
            if isinstance(error, ArithmeticError):
                return np.full(1, np.nan)
            raise

    return call


def _inverse_of_family(family: Any, shapes: tuple[float, ...]) -> Inverse:
    """For an `rv_continuous`, with one value of each shape parameter."""
    from scipy.stats import rv_continuous

    def defines(*methods: str) -> bool:
        return any(getattr(type(family), method) is not getattr(rv_continuous, method) for method in methods)

    low, high = map(float, family.support(*shapes))
    if type(family).__name__ == "vonmises_gen":  # SciPy repeats it around the circle without end
        low, high = -np.pi, np.pi
    log_density = _guarded(family.logpdf, *shapes) if defines("_pdf", "_logpdf", "pdf", "logpdf") else None
    cdf, sf = (_guarded(each, *shapes) if defines("_cdf", "cdf") else None for each in (family.cdf, family.sf))
    if (probed := log_density or cdf) is None:
        raise ModelError("defines neither _pdf nor _cdf.")
    key = type(family).__qualname__, family.name, shapes, low, high
    return _inverse(key, probed, lambda: Functions(log_density, cdf, sf, low, high, family.ppf(_QUARTILES, *shapes)))


def _from_frozen(frozen: Any, name: str) -> Marginal:
    from scipy import stats

    family = frozen.dist
    names = tuple(family.shapes.replace(",", " ").split()) if family.shapes else ()
    given = {"loc": 0.0, "scale": 1.0} | dict(zip((*names, "loc", "scale"), frozen.args, strict=False)) | frozen.kwds
    shapes = {key: as_floats(given[key], key) for key in names}
    placing = {key: given[key] for key in ("loc", "scale")}
    if np.isnan(family.support(*shapes.values())).any():
        listed = ", ".join(f"{key} = {show(value)}" for key, value in shapes.items())
        raise ModelError(f"is not defined for {listed}.")
    is_same = name in _SAME_FAMILIES and type(family) is type(getattr(stats, name))
    if is_same and all(np.isfinite(value).all() for value in shapes.values()):
        return ScipyMarginal(family=Family(name), **shapes, **placing)
    if type(family) is stats.rv_histogram:
        edges = np.asarray(family._hbins, float)
        below = np.append(np.minimum(family.cdf(edges[:-1]), 1.0), 1.0)
        return ScipyMarginal(family=Family.of_table(name, (), Tabulated(values=edges, probabilities=below)), **placing)
    entries = np.broadcast(*shapes.values(), 0.0)
    rows = [tuple(map(float, entry[:-1])) for entry in entries]
    numbers = {row: number for number, row in enumerate(dict.fromkeys(rows))}
    which = np.reshape([numbers[row] for row in rows], entries.shape)
    inverses = [_inverse_of_family(family, row) for row in numbers]
    return ScipyMarginal(family=_interpolated(name, names, inverses, which), **placing)


def _inverse_of_object(distribution: Any, entry: tuple[int, ...], shape: tuple[int, ...]) -> Inverse:
    """For one entry of a distribution of SciPy's newer interface."""

    def of_entry(method: Callable[..., Any]) -> Callable[[np.ndarray], np.ndarray]:
        return _guarded(lambda x: method(x.reshape(-1, *(1,) * len(shape)))[(slice(None), *entry)])

    low, high = (float(np.broadcast_to(end, shape)[entry]) for end in distribution.support())
    log_density, cdf, sf = map(of_entry, (distribution.logpdf, distribution.cdf, distribution.ccdf))

    def functions() -> Functions:
        return Functions(log_density, cdf, sf, low, high, of_entry(distribution.icdf)(_QUARTILES))

    return _inverse((repr(distribution), entry, low, high), log_density, functions)


def _from_object(distribution: Any, name: str) -> Marginal:
    from scipy import stats

    ends = np.array(np.broadcast_arrays(*distribution.support()))
    if np.isnan(ends).any():
        raise ModelError("has parameters for which it is not defined.")
    if type(distribution) in (stats.Normal, type(stats.Normal())):
        return ScipyMarginal(family=Family("norm"), loc=distribution.mu, scale=distribution.sigma)
    if type(distribution) is stats.Uniform:
        return ScipyMarginal(family=Family("uniform"), loc=ends[0], scale=ends[1] - ends[0])
    shape = ends.shape[1:]
    inverses = [_inverse_of_object(distribution, entry, shape) for entry in np.ndindex(shape)]
    family = _interpolated(name, ("parameters",), inverses, np.arange(len(inverses)).reshape(shape))
    return ScipyMarginal(family=family, loc=0.0, scale=1.0)


def _name(distribution: Any) -> str:
    """What a user calls it: `gamma`, `Normal`, `rv_histogram`, or the name of their own class."""
    source = getattr(distribution, "dist", distribution)
    kind = source if isinstance(source, type) else type(source)
    name = getattr(source, "name", None)
    is_named = isinstance(name, str) and name != "Distribution"  # which is SciPy's default
    return str(name) if is_named else kind.__name__.removesuffix("_frozen").removesuffix("_gen")


def _convert(distribution: Any, name: str) -> Marginal:
    source = getattr(distribution, "dist", distribution)
    ancestors = _ancestors(source if isinstance(source, type) else type(source))
    if ancestors & _MULTIVARIATE:
        raise ModelError(
            "is multivariate. Give each variable its own distribution, and their correlations to Joint; or give "
            "draws of them to Samples."
        )
    if ancestors & {"rv_discrete", "DiscreteDistribution"}:
        raise ModelError("is discrete: analyse each of its values in turn, and weight the results.")
    if isinstance(distribution, type):
        raise ModelError(f"is a class, not a distribution. Call it with its parameters, as in {name}(...).")
    if ancestors & _CONTINUOUS_OBJECTS:
        return _from_object(distribution, name)
    if source is not distribution:
        return _from_frozen(distribution, name)
    # A histogram, or an instance of a user's class with no shape parameters, is complete as it stands.
    is_built_in = type(source).__module__.startswith("scipy.") and "rv_histogram" not in ancestors
    if is_built_in or source.shapes:
        parameters = ", ".join(filter(None, (source.shapes, "loc=", "scale=")))
        raise ModelError(f"is not frozen. Call it with its parameters, as in {name}({parameters}).")
    return _from_frozen(source.freeze(), name)


def from_scipy(distribution: Any) -> Marginal:
    """The marginal that is `distribution`, or a `ModelError` that names it and says why there is none."""
    name = _name(distribution)
    try:
        return _convert(distribution, name)
    except ModelError as error:
        if error.key:
            raise
        raise ModelError(f"SciPy's {name} {error.problem}") from None
