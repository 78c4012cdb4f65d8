"""From growth tests to a failure probability: fit Paris' law to panels, check it on some left out, and use it.

    python inference/growth_calibration.py [TABLE.csv] [--plot FILE.png]

With no table the panels are simulated, so the fit can be held against the truth. A table has a header, the half length
in mm in its first column, and the cycles of a panel in each of the others, as Virkler's data do. Units are mm and MPa.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jaxrel as rel

WIDTH, STRESS = 152.4, 48.28  # those of Virkler, Hillberry and Goel (1979)
TRUTH = {"log_c": -26.9, "m": 3.0, "log_c_std": 0.9, "m_std": 0.15, "correlation": -0.997}


def simulate(panels: int = 40, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The half lengths, and the cycles to each. The time over each 0.2 mm has a noise of 30 %."""
    random, sizes = np.random.default_rng(seed), np.linspace(9, 49.8, 205)
    first, second = random.normal(size=(2, panels))
    m = TRUTH["m"] + TRUTH["m_std"] * first
    score = TRUTH["correlation"] * first + np.sqrt(1 - TRUTH["correlation"] ** 2) * second
    middles = (sizes[1:] + sizes[:-1])[:, None] / 2
    delta_k = STRESS * np.sqrt(np.pi * middles / np.cos(np.pi * middles / WIDTH))
    steps = np.diff(sizes)[:, None] / (np.exp(TRUTH["log_c"] + TRUTH["log_c_std"] * score) * delta_k**m)
    steps *= random.gamma(0.3**-2, 0.3**2, steps.shape)
    return sizes, np.vstack([np.zeros(panels), np.cumsum(steps, axis=0)])


def main() -> None:
    parser = argparse.ArgumentParser(description="Calibrate a growth law, and use it.")
    parser.add_argument("table", nargs="?")
    parser.add_argument("--plot")
    options = parser.parse_args()
    if options.table is None:
        sizes, cycles = simulate()
        print("The truth:", TRUTH)
    else:
        table = np.loadtxt(options.table, delimiter=",", skiprows=1)
        sizes, cycles = table[:, 0], table[:, 1:]

    geometry = rel.CentreCrack(width=WIDTH)
    fit = rel.fit_growth(sizes, cycles, stress_range=STRESS, geometry=geometry, progress=rel.progress_bar())
    print(fit)

    panel = rel.Component(sizes[0], sizes[-1], geometry, fit.growth, rel.ConstantRanges(range=STRESS))
    times = np.median(cycles[-1]) * np.array([0.75, 0.9, 1, 1.1])
    print("\n   cycles  predicted Pf  share of the panels that had failed")
    for time, pf in zip(times, rel.assess(panel, times=times).pf, strict=True):
        print(f"{time:9,.0f}  {pf:<12.3g}  {np.mean(cycles[-1] <= time):.3g}")

    if options.plot:
        figure, axes = plt.subplots(3, figsize=(7.5, 12), layout="constrained")
        for kind, ax in zip(("curves", "rates", "check"), axes, strict=True):
            rel.plot(fit, kind, ax=ax)
        figure.savefig(options.plot)


if __name__ == "__main__":
    main()
