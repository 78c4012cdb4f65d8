"""The Emsworth gate, inspected at 40 years by magnetic particles or by ultrasonics (Zheng and Ellingwood 1998, §6.4).

The report's sizing errors and detection curves are used on the gate of models/emsworth-gate.toml, whose loads and
corrosion are partly assumed. Sizes are in inches.
"""

from pathlib import Path

import numpy as np
from matplotlib import pyplot

import jaxrel as rel

GATE = rel.load_case(Path(__file__).parent.parent / "models" / "emsworth-gate.toml").component
TIMES = np.array([42, 45, 50, 55, 60])


def particles(slope: float, std: float) -> rel.Inspection:
    return rel.Inspection(40, measured=0.1, sizing=rel.RegressionSizing(intercept=0, slope=slope, std=std))


def ultrasonics(a1: float, per_mm: float) -> rel.Inspection:
    spread = 1 / (25.4 * per_mm)
    return rel.Inspection(40, pod=rel.LogisticPOD(a50=-a1 * spread, spread=spread), found=False)


FINDINGS = {
    "Particles: 0.1 in": particles(1.0, 0.0375),
    "The same, reading 30 % low": particles(0.7, 0.0375),
    "The same, with twice the error": particles(1.0, 0.075),
    "Ultrasonics: nothing found": ultrasonics(-1.7, 0.3),
    "The same, by a poor crew": ultrasonics(-7, 0.3),
}

if __name__ == "__main__":
    ax = pyplot.figure(layout="constrained").add_subplot(xlabel="Years", ylabel="Pf from 40 years on")
    for name, finding in FINDINGS.items():
        pf = rel.assess(GATE, times=TIMES, period=60, inspections=[finding], cov=0.02).pf
        print(f"{name:32}", *(f"{each:7.3f}" for each in pf))
        ax.plot(TIMES, pf, "o-", label=name)
    ax.legend()
    pyplot.show()
