"""Each method of `crack_size` against a simulation of a million cracks. It prints the manual's table."""

import runpy
from pathlib import Path
from typing import Any

import numpy as np

import jaxrel as rel

hole = runpy.run_path(str(Path(__file__).with_name("noisy_growth.py")))["fastener_hole"]


def panel(cov: float = 0.2, memory: float | None = None) -> Any:
    """That of Beck (2003, §9.5), in mm, MPa and cycles. With no `memory` the factor on its rate is drawn once."""
    noise = rel.LogNormal(mean=1, cov=cov) if memory is None else rel.LogNormalNoise(cov, correlation_time=memory)
    law, cycles = rel.Paris(c=1e-12, m=3), rel.RayleighRanges(scale=18)
    return rel.Component(rel.LogNormal(mean=9, cov=0.2), 65, rel.CentreCrack(width=152.4), law, cycles, noise=noise)


def main() -> None:
    uniform = rel.PolynomialNoise(marginal=rel.Uniform(low=0.65, high=1.35), correlation_time=4000)
    studies = {
        "Hole, λ = t/200": (hole(rel.LogNormalNoise(0.2, correlation_time=40)), 8000),
        "Hole, λ = t/2": (hole(rel.LogNormalNoise(0.2, correlation_time=4000)), 8000),
        "The same, uniform noise": (hole(uniform), 8000),
        "Panel, λ = t/100": (panel(0.2, 1e4), 1e6),
        "Panel, λ = t, c.o.v. 0.5": (panel(0.5, 1e6), 1e6),
        "Panel, drawn once": (panel(), 1e6),
    }
    cells: dict[str, dict[str, str]] = {}
    for title, (component, time) in studies.items():
        counted = rel.crack_size(component, times=time, method="simulation", samples=2**20)
        shares = np.linspace(0.005, 0.995, 199)
        sizes, far = counted.quantile(np.minimum(shares, 0.99 - counted.failed)), counted.quantile(0.999)
        found = rel.crack_size(component, times=time, compare="all")
        for name, each in {"default": found, **found.methods}.items():
            distance = np.max(np.abs(each.cdf(sizes) - counted.cdf(sizes)))
            cells.setdefault(name, {})[title] = f"{distance:.3f}; {each.sf(far) / counted.sf(far):.2f}"
    del cells["simulation"]
    print("", "Method", *studies, "\n", *["---"] * (len(studies) + 1), "", sep=" | ")
    for name, row in cells.items():
        print("", name, *(row.get(title, "") for title in studies), "", sep=" | ")


if __name__ == "__main__":
    main()
