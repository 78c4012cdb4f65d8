"""Crack growth with noise in its rate and in its load (Zheng and Ellingwood 1998, ch. 4). Units: inch, ksi, hour."""

import math
from typing import Any

import jaxrel as rel

SPREAD = 0.087635 * math.log(10)  # the factor on the rate is 10^(0.087635 G)
FACTOR = rel.LogNormal(log_mean=0, log_std=SPREAD)


def lognormal(alpha: float) -> Any:
    """G has the correlation exp(−ατ)."""
    return rel.LogNormalNoise(FACTOR.cov, mean=FACTOR.mean, correlation_time=1 / alpha, space="normal")


def fastener_hole(noise: Any) -> Any:
    """§4.1: da/dt = 1.1051e-4 a^0.9297, which is Paris' law for K = √a."""
    geometry, law = rel.ConstantGeometry(y=math.pi**-0.5), rel.Paris(c=1.1051e-4, m=2 * 0.9297)
    return rel.Component(0.004, 1.0, geometry, law, rel.ConstantRanges(range=1, rate=1), noise=noise)


def edge_crack(noise: Any) -> Any:
    """§4.2 and 4.3: A514 steel under a broad band, counted at the source's step of 1/8 h, which clips the peaks."""
    stress = rel.GaussianProcess(spectrum=rel.Band(omega=[0, 4 * math.pi], level=60 / math.pi, sides="one"))
    cycles = rel.simulated_ranges(stress, step=1 / 8, exposure=1)
    return rel.Component(0.3, 100.0, rel.ConstantGeometry(y=1.12), rel.Paris(c=0.66e-8, m=2.25), cycles, noise=noise)


def main() -> None:
    half = math.sqrt(3) * FACTOR.std
    uniform = rel.Uniform(low=FACTOR.mean - half, high=FACTOR.mean + half)
    studies = {
        "Long memory": (fastener_hole(lognormal(2.5e-4)), 8000, ["kolmogorov", "diffusion", "simulation"]),
        "Short memory": (fastener_hole(lognormal(2.5e-2)), 8000, ["kolmogorov", "diffusion", "simulation"]),
        "Its quadratic": (fastener_hole(rel.PolynomialNoise.fit(FACTOR, correlation_time=4000)), 8000, []),
        "Uniform noise": (fastener_hole(rel.PolynomialNoise(marginal=uniform, correlation_time=4000)), 8000, []),
        "Random load": (edge_crack(rel.CycleNoise()), 12_500, []),
        "Random load and noise of one cycle": (edge_crack(rel.CycleNoise(lognormal(3.0))), 12_500, []),
        "Random load and noise of long memory": (edge_crack(rel.CycleNoise(lognormal(2.5e-4))), 12_500, []),
    }
    for title, (component, time, others) in studies.items():
        print(title, rel.crack_size(component, times=[time], compare=others), sep="\n", end="\n\n")


if __name__ == "__main__":
    main()
