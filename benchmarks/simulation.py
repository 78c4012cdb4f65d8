"""Each simulation method against OpenTURNS' own, at equal error, on a frame with six lognormal variables.

It is problem RP8 of the TNO reliability challenge (2019), which gives its Pf.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import openturns as ot

import jaxrel as rel
from benchmarks.effort import Estimator, effort_for
from benchmarks.timing import Row, require, speed_up, warm

PF, SEEDS = 7.89793e-4, 100
MEANS, STDS = np.array([120, 120, 120, 120, 50, 40.0]), np.array([12, 12, 12, 12, 10, 8.0])
FACTORS = 1, 2, 2, 1, -5, -5
_SPREADS = np.sqrt(np.log1p((STDS / MEANS) ** 2))
_CENTRES = np.log(MEANS) - _SPREADS**2 / 2
_COUNTED = 2**22  # by plain Monte Carlo, whose error is the same for all at equal samples


def margin(x: Any) -> Any:
    return sum(factor * value for factor, value in zip(FACTORS, x, strict=True))


def _ours(method: Callable[..., Any]) -> Estimator:
    inputs = [rel.LogNormal(mean=mean, std=std) for mean, std in zip(MEANS, STDS, strict=True)]
    return lambda samples, seed: float(method(margin, inputs, samples=samples, key=seed).pf)


def _event() -> Any:
    """Symbolic, and written by hand in normal space, which spares OpenTURNS its transformation."""
    terms = (
        f"({f}) * exp({m} + {s} * u{i})" for i, (f, m, s) in enumerate(zip(FACTORS, _CENTRES, _SPREADS, strict=True))
    )
    g = ot.SymbolicFunction([f"u{i}" for i in range(6)], [" + ".join(terms)])
    return ot.ThresholdEvent(ot.CompositeRandomVector(g, ot.RandomVector(ot.Normal(6))), ot.LessOrEqual(), 0.0)


def _run(make: Callable[[], Any], block: int, samples: int, seed: int) -> float:
    ot.RandomGenerator.SetSeed(seed)
    algorithm, block = make(), min(block, samples)
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(samples // block)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def _around_design_point(event: Any) -> Any:
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0] * 6)
    analysis = ot.FORM(solver, event)
    analysis.run()
    return ot.Normal(analysis.getResult().getStandardSpaceDesignPoint(), [1.0] * 6)


def _sobol_importance(event: Any, samples: int, seed: int) -> float:
    """OpenTURNS has no such algorithm, but it has the parts."""
    ot.RandomGenerator.SetSeed(seed)
    density = _around_design_point(event)
    experiment = ot.LowDiscrepancyExperiment(ot.SobolSequence(), density, samples)
    experiment.setRandomize(True)
    u, centre = experiment.generate(), np.array(density.getMean())
    return np.mean(
        (np.asarray(event.getFunction()(u))[:, 0] <= 0) * np.exp(centre @ centre / 2 - np.asarray(u) @ centre)
    )


def _numpy(samples: int, seed: int) -> float:
    """In place, in chunks that fit the cache, with NumPy's quickest generator."""
    random, u, failures = np.random.Generator(np.random.SFC64(seed)), np.empty((6, 8192)), 0
    weights = FACTORS * np.exp(_CENTRES)
    for _ in range(samples // 8192):
        random.standard_normal(out=u)
        u *= _SPREADS[:, None]
        failures += np.count_nonzero(weights @ np.exp(u, out=u) <= 0)
    return failures / samples


def _counting(event: Any) -> Iterator[Row]:
    theirs = functools.partial(_run, lambda: ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment()), 2**14)
    jobs = [functools.partial(estimate, _COUNTED, 0) for estimate in (_ours(rel.monte_carlo), theirs, _numpy)]
    require(all(abs(job() / PF - 1) < 4 / math.sqrt(PF * _COUNTED) for job in jobs), "Pf by Monte Carlo")
    ours, openturns, numpy = warm(*jobs, rounds=5)
    yield speed_up(f"Monte Carlo, {_COUNTED:,} samples", ours, openturns, "OpenTURNS", "4")
    yield speed_up("The same", ours, numpy, "NumPy", "1.5")


def _small_margin(x: Any) -> Any:
    return x[0] - x[1] - x[2]


def _small_by_numpy(samples: int) -> float:
    """A Gumbel variable is minus the logarithm of an exponential one."""
    random, failures = np.random.Generator(np.random.SFC64(0)), 0
    for _ in range(samples // 2**15):
        u, waits = random.standard_normal((2, 2**15)), random.standard_exponential(2**15)
        failures += np.count_nonzero(_small_margin([10 * np.exp(0.1 * u[0]), 3 + 0.3 * u[1], 2 - np.log(waits)]) <= 0)
    return failures / samples


def _counting_on_a_small_model() -> Row:
    strength, samples = rel.LogNormal(log_mean=math.log(10), log_std=0.1), 2**23
    inputs = [strength, rel.Normal(mean=3, std=0.3), rel.Gumbel(mean=2 + np.euler_gamma, std=math.pi / math.sqrt(6))]
    jobs = (lambda: rel.monte_carlo(_small_margin, inputs, samples=samples).pf), lambda: _small_by_numpy(samples)
    require(abs(jobs[0]() / jobs[1]() - 1) < 0.02, "Pf of the small model")
    job = f"Monte Carlo, a lognormal, a normal and a Gumbel, {samples:,} samples"
    return speed_up(job, *warm(*jobs, rounds=5), "NumPy", "1.5")


def _at_equal_error(method: Callable[..., Any], accuracy: float, peers: dict[str, Estimator]) -> Iterator[Row]:
    ours = _ours(method)
    mine = math.ceil(math.prod(effort_for(ours, PF, accuracy, 512, SEEDS)))
    job = f"`{method.__name__}` to {100 * accuracy:g} %, {mine:,} samples"
    for name, peer in peers.items():
        samples, share = effort_for(peer, PF, accuracy, 2048, SEEDS)
        times = warm(functools.partial(ours, mine, 0), functools.partial(peer, samples, 0), rounds=5)
        yield speed_up(job, times[0], share * times[1], f"OpenTURNS{name}, {share * samples:,.0f} samples", "5")
        job = "The same"


def rows() -> Iterator[Row]:
    ot.Log.Show(ot.Log.ERROR)
    event = _event()

    def importance() -> Any:
        return ot.ProbabilitySimulationAlgorithm(event, ot.ImportanceSamplingExperiment(_around_design_point(event)))

    def directional() -> Any:
        return ot.DirectionalSampling(event, ot.RiskyAndFast(ot.Brent(1e-4, 1e-4, 1e-4)), ot.RandomDirection())

    yield from _counting(event)
    yield _counting_on_a_small_model()
    peers = {
        "": functools.partial(_run, importance, 2**13),
        " with Sobol points": functools.partial(_sobol_importance, event),
    }
    yield from _at_equal_error(rel.importance_sampling, 0.005, peers)
    yield from _at_equal_error(rel.directional_simulation, 0.02, {"": functools.partial(_run, directional, 2**10)})
    subsets = functools.partial(_run, lambda: ot.SubsetSampling(event), 2**11)
    yield from _at_equal_error(rel.subset_simulation, 0.03, {"": subsets})
