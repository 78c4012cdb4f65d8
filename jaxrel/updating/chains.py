"""The posterior of a NumPyro model by NUTS, with its mixing checked. NumPyro's samplers are imported on first use."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxrel.core.checks import as_count, as_scalar, enforce, fraction
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.errors import AnalysisError, ModelError, unknown, warn
from jaxrel.core.results import Result, Table, show
from jaxrel.probability.points import key_data
from jaxrel.probability.samples import Samples

if TYPE_CHECKING:
    from jaxrel.updating.density import Density

Progress = Callable[[int, int], None]  # it is told the steps that each chain has taken, and will take in all
# Chains have mixed if their R-hat, their effective sample size and their share of divergences are within these.
MOST_R_HAT, LEAST_SIZE, MOST_DIVERGING = 1.05, 100, 0.01
_STRIDE = 50  # steps between two returns to Python, which shows the progress and can be interrupted there
_TRIES = 100  # starting points for a chain, as in NumPyro
_MOST_STEPS = 10**7  # over all chains, whose draws are all held in memory


class Chains(Result):
    """Draws of a posterior. Each array of `draws` is by chain and then by draw; warm-up is left out."""

    draws: dict[str, Any]  # of the sampled sites and of the deterministic ones
    r_hat: dict[str, Any]
    effective_size: dict[str, Any]
    diverging: Any
    energy: Any
    steps: Any  # of the leapfrog, each with one gradient
    sampled: tuple[str, ...] = eqx.field(static=True)  # the sites that `converged` judges

    @property
    def divergences(self) -> Any:
        return self.diverging.sum()

    @property
    def pooled(self) -> dict[str, Any]:
        """The draws of all chains, along one axis."""
        return {name: draws.reshape(-1, *draws.shape[2:]) for name, draws in self.draws.items()}

    def worst(self) -> tuple[float, float]:
        """The highest R-hat and the lowest effective sample size among the sampled sites."""
        r_hats, sizes = (
            np.concatenate([np.ravel(figures[name]) for name in self.sampled])
            for figures in (self.r_hat, self.effective_size)
        )
        return float(np.nanmax(r_hats, initial=0)), float(np.nanmin(sizes, initial=np.inf))

    def to_arviz(self) -> Any:
        """The draws and the sampler's statistics, in ArviZ's container. It needs the extra `arviz`."""
        try:
            import arviz
        except ImportError as error:
            raise ImportError("This needs ArviZ. Install it with: pip install 'jaxrel[arviz]'") from error
        statistics = {"diverging": self.diverging, "energy": self.energy, "n_steps": self.steps}
        groups = jax.tree.map(np.asarray, {"posterior": self.draws, "sample_stats": statistics})
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def _tables(self) -> list[Table]:
        rows = [["site", "mean", "std", "5 %", "95 %", "R-hat", "effective size"]]
        for name, draws in self.pooled.items():
            with np.errstate(invalid="ignore"):
                figures = [draws.mean(0), draws.std(0), *np.quantile(draws, [0.05, 0.95], axis=0), self.r_hat[name]]
            for i in np.ndindex(draws.shape[1:]):
                label = f"{name}{list(i)}" if i else name
                rows.append([label, *(show(each[i]) for each in figures), f"{self.effective_size[name][i]:,.0f}"])
        return [rows, self._fields("converged", "divergences")]


class Mixed(Result):
    """The base of posteriors that are drawn in normal scores."""

    chains: Chains

    @property
    def draws(self) -> dict[str, Array]:
        """Of each variable, over all chains."""
        return {name: draws for name, draws in self.chains.pooled.items() if name not in ("scores", "sheared")}

    def samples(self, *variables: str, name: str = "posterior") -> Samples:
        """The draws as an input of another analysis, with their dependence.

        Args:
            *variables: The keys of `draws` to take, such as "growth.c". By default all of them.
            name: The name of the result, in importance measures and in `epistemic`.

        Raises:
            AnalysisError: If the chains have not mixed.
        """
        if not self.converged:
            raise AnalysisError("The chains have not mixed, so their draws are no posterior. Raise warmup and draws.")
        draws = self.draws
        for variable in (each for each in variables if each not in draws):
            raise ModelError(unknown("variable", str(variable), draws), "variables")
        return Samples({each: np.asarray(draws[each]) for each in variables or draws}, name=name)

    @property
    def r_hat(self) -> float:
        """The highest of any coordinate."""
        return self.chains.worst()[0]

    @property
    def effective_size(self) -> float:
        """The lowest of any coordinate."""
        return self.chains.worst()[1]

    @property
    def divergences(self) -> int:
        return int(self.chains.divergences)

    def to_arviz(self) -> Any:
        """The draws and the sampler's statistics, in ArviZ's container. It needs the extra `arviz`."""
        return self.chains.to_arviz()


class _Settings(NamedTuple):
    warmup: int
    dense_mass: bool | list[tuple[str, ...]]
    target_accept: float


def _kernel(density: "Density", settings: _Settings, key: Array, point: Any) -> tuple[Any, Any]:
    """NumPyro's sampler, and its state at `point`."""
    from numpyro.infer import NUTS

    kernel = NUTS(potential_fn=density, dense_mass=settings.dense_mass, target_accept_prob=settings.target_accept)
    return kernel, kernel.init(key, settings.warmup, point)


@compiled
def _begin(density: "Density", settings: _Settings, key: Array, chain: Any, attempt: Any) -> tuple[Any, Array]:
    """The first state of a chain, and whether its density and gradient are finite."""
    from jaxrel.updating.density import split

    key = jax.random.fold_in(jax.random.fold_in(jax.random.wrap_key_data(key, impl="threefry2x32"), chain), attempt)
    first, rest = jax.random.split(key)
    state = _kernel(density, settings, rest, split(density.start(jax.random.key_data(first), chain), density.free))[1]
    return state, jnp.isfinite(ravel_pytree((state.z, state.z_grad, state.potential_energy))[0]).all()


@compiled
def _advance(density: "Density", settings: _Settings, state: Any, count: Any) -> tuple[Any, tuple[Array, ...]]:
    """`count` steps on. Each record has `_STRIDE` rows, so that one program serves any count."""
    kernel = _kernel(density, settings, state.rng_key, state.z)[0]

    def record(state: Any) -> tuple[Array, ...]:
        return density.values(ravel_pytree(state.z)[0]), state.diverging, state.energy, state.num_steps

    def step(i: Array, carried: Any) -> Any:
        state = kernel.sample(carried[0], (), {})
        return state, jax.tree.map(lambda rows, row: rows.at[i].set(row), carried[1], record(state))

    empty = tuple(jnp.zeros((_STRIDE, *row.shape), row.dtype) for row in jax.eval_shape(record, state))
    return jax.lax.fori_loop(0, count, step, (state, empty))


def _first_state(density: "Density", settings: _Settings, key: Array, chain: int) -> Any:
    for attempt in range(_TRIES):
        state, is_finite = _begin(density, settings, key, np.int64(chain), np.int64(attempt))
        if is_finite:
            # The types are those of every later state, or the first stride would have a compilation of its own.
            return jax.tree.map(lambda leaf: leaf.astype(leaf.dtype) if jax.typeof(leaf).weak_type else leaf, state)
    raise AnalysisError(
        f"The model has no finite density and gradient at any of {_TRIES} starting points. The data may be impossible "
        "under it, or an initial value may lie outside its prior."
    )


def _records(
    density: "Density", settings: _Settings, states: list[Any], total: int, progress: Progress
) -> list[np.ndarray]:
    """Each chain's sites, divergences, energies and steps after the warm-up. Each chain has a core."""
    _advance(density, settings, states[0], np.int64(0))  # so that the threads do not each compile it
    strides = []
    with ThreadPoolExecutor(min(len(states), os.cpu_count() or 1)) as pool:
        for done in range(0, total, _STRIDE):
            count = np.int64(min(_STRIDE, total - done))

            def advance(state: Any, count: Any = count) -> Any:
                return jax.block_until_ready(_advance(density, settings, state, count))

            states, records = map(list, zip(*pool.map(advance, states), strict=True))
            strides.append([np.stack(field)[:, :count] for field in zip(*records, strict=True)])
            progress(done + int(count), total)
    return [np.concatenate(field, axis=1)[:, settings.warmup :] for field in zip(*strides, strict=True)]


def _fault(chains: Chains) -> str | None:
    """Why the chains cannot be trusted, if they cannot."""

    def entry(figures: dict[str, Any], sign: int) -> str:
        return max(chains.sampled, key=lambda name: np.nanmax(sign * figures[name], initial=-np.inf))

    r_hat, size = chains.worst()
    if chains.diverging.mean() > MOST_DIVERGING:
        return (
            f"{chains.divergences:,} of {chains.diverging.size:,} draws diverged, so part of the posterior was not "
            "reached. It may have a sharp edge or a narrow neck, which a longer warmup or tighter priors can mend."
        )
    if r_hat > MOST_R_HAT:
        return (
            f"The chains have not mixed: R-hat is {r_hat:.3g} for {entry(chains.r_hat, 1)}, and should be under "
            f"{MOST_R_HAT}. Raise warmup and draws. If it stays high, the posterior may have several modes."
        )
    if size < LEAST_SIZE:
        return (
            f"The chains have not mixed: they are worth {size:.0f} independent draws of "
            f"{entry(chains.effective_size, -1)}, and {LEAST_SIZE} are needed. Raise draws."
        )
    if r_hat == 0:
        return "The chains have not mixed: they never moved. The model's gradient may be wrong."
    return None


def run_chains(
    model: Callable[[], Any],
    *,
    key: Any = None,
    draws: int = 1000,
    warmup: int = 1000,
    chains: int = 4,
    initial: Mapping[str, Any] | None = None,
    dense_mass: bool | Sequence[Sequence[str]] = False,
    target_accept: float = 0.9,
    progress: Progress | None = None,
    throw: bool = True,
) -> Chains:
    """Sample the posterior of `model`, which takes no arguments. `draws` and `warmup` are for each chain.

    `initial` gives starting values of any sites, for all chains or with a row for each; the others start from their
    priors. `dense_mass` adapts to correlations among all sites, or within groups of their names. Chains that have not
    mixed raise, or with `throw=False` keep their draws, for diagnosis, under `converged=False`.
    """
    from jaxrel.updating import mixing
    from jaxrel.updating.density import density_of, split

    draws, warmup, chains = as_count(draws, "draws"), as_count(warmup, "warmup"), as_count(chains, "chains")
    if draws < 8 or chains * (warmup + draws) > _MOST_STEPS:
        raise ModelError(f"must be at least 8, and at most {_MOST_STEPS:,} over all chains with warmup.", "draws")
    if progress is not None and not callable(progress):
        raise ModelError("must be a function of the steps done and their total, such as progress_bar().", "progress")
    enforce([fraction("target_accept", as_scalar(target_accept, "target_accept"))])
    key, density = key_data(key), density_of(model, initial or {}, chains)
    if (
        any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((density, key)))
        or concrete(jnp.zeros(())) is None
    ):
        raise AnalysisError(
            "NUTS has no derivative and is steered from Python, so it works under no grad, jit or vmap."
        )
    sampled = tuple(name for name, _ in density.free)
    if isinstance(dense_mass, bool):
        dense_mass = [sampled] if dense_mass else []
    for name in {name for group in dense_mass for name in group} - set(sampled):
        raise ModelError(unknown("site", name, sampled), "dense_mass")
    settings = _Settings(warmup, [tuple(group) for group in dense_mass], float(target_accept))

    tell = progress or (lambda done, total: None)
    tell(0, warmup + draws)
    states = [_first_state(density, settings, key, chain) for chain in range(chains)]
    values, diverging, energy, steps = _records(density, settings, states, warmup + draws, tell)
    figures = values, mixing.r_hat(values), mixing.effective_size(values)
    sites, r_hats, sizes = (split(flat, density.sites) for flat in figures)
    found = Chains(jnp.asarray(True), sites, r_hats, sizes, diverging, energy, steps, sampled)
    fault = _fault(found)
    if fault is not None and throw:
        raise AnalysisError(fault)
    if fault is None and found.divergences:
        warn(f"{found.divergences:,} of {found.diverging.size:,} draws diverged, so the tails may be slightly off.")
    return eqx.tree_at(lambda chains: chains.converged, found, jnp.asarray(fault is None))
