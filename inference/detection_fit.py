"""A Bayesian detection curve with a ceiling: some flaws are missed however large they are.

The handbook's curve must reach 1, so a few misses of large flaws flatten it, and it promises too much for the largest.
Here the ceiling is a third parameter, and NumPyro samples the posterior through jaxrel's own curve.

    python inference/detection_fit.py                  # a simulated trial, whose true curve is known
    python inference/detection_fit.py trial.csv --size a_in --hit hit
"""

import argparse
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

import jaxrel as rel
from jaxrel.tables.trials import read_detections
from jaxrel.updating.chains import Chains, run_chains

TRUTH = {"a50": 1.0, "spread": 0.2, "ceiling": 0.95}


def simulated(flaws: int = 300) -> tuple[np.ndarray, np.ndarray]:
    sizes = np.geomspace(0.3, 8, flaws)
    chances = np.asarray(rel.LogLogisticPOD(**TRUTH).probability(sizes))
    return sizes, (np.random.default_rng(0).random(flaws) < chances)[:, None]


def model(sizes: np.ndarray, hits: np.ndarray) -> None:
    """`hits` has a column for each inspection. As in the handbook, those of one flaw count together as one."""
    a50 = numpyro.sample("a50", dist.LogNormal(np.log(np.median(sizes)), 1.5))
    spread = numpyro.sample("spread", dist.LogNormal(np.log(0.3), 1.0))
    ceiling = numpyro.sample("ceiling", dist.Beta(10.0, 1.0))
    curve, share = rel.LogLogisticPOD(a50, spread=spread, ceiling=ceiling), hits.mean(axis=1)
    numpyro.factor("trial", jnp.sum(share * curve.log_found(sizes) + (1 - share) * curve.log_missed(sizes)))


def posterior(sizes: np.ndarray, hits: np.ndarray, draws: int = 1000) -> Chains:
    """It raises if the chains have not mixed."""
    return run_chains(lambda: model(sizes[sizes > 0], hits[sizes > 0]), draws=draws, warmup=draws)


def a90_of(draws: dict[str, np.ndarray]) -> np.ndarray:
    """The size that is found 90 % of the time, of which there is none under a ceiling of 0.9."""
    with np.errstate(divide="ignore"):
        return draws["a50"] * (0.9 / np.maximum(draws["ceiling"] - 0.9, 0)) ** draws["spread"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", nargs="?", type=Path, help="a table of sizes, and of hits and misses")
    parser.add_argument("--size", help="the column of sizes")
    parser.add_argument("--hit", action="append", default=[], help="a column of hits")
    options = parser.parse_args()
    try:
        if options.table is None:
            sizes, hits = simulated()
            print(f"A simulated trial, with {TRUTH} and a90 = {a90_of(TRUTH):.4g}\n")
        else:
            sizes, hits, are_hits, *_ = read_detections(options.table, size=options.size, hits=options.hit)
            if not are_hits:
                raise rel.ModelError("holds signals, and this study needs hits and misses.")
        handbook, chains = rel.fit_pod(sizes, hits), posterior(sizes, hits)
    except (rel.ModelError, rel.AnalysisError) as error:
        parser.exit(2, f"{options.table or 'simulation'}: {error}\n")

    draws = {name: np.ravel(values) for name, values in chains.draws.items()}
    a90, a90_95 = np.quantile(a90_of(draws), [0.5, 0.95], method="higher")
    largest = sizes.max()
    rise = 1 / (1 + (draws["a50"] / largest) ** (1 / draws["spread"]))
    print(chains, end="\n\n")
    print(f"{'':16}{'a90':>10}{'a90/95':>10}  chance of missing a flaw of {largest:g}")
    print(f"{'handbook':16}{handbook.a90:10.4g}{handbook.a90_95:10.4g}  {1 - handbook.curve.probability(largest):.2g}")
    print(f"{'with a ceiling':16}{a90:10.4g}{a90_95:10.4g}  {np.mean(1 - draws['ceiling'] * rise):.2g}")


if __name__ == "__main__":
    main()
