"""Beck's (2003) panel, inspected at one third and two thirds of its life with nothing found (§11.6)."""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import pyplot

import jaxrel as rel

PANEL = rel.load_case(Path(__file__).parent.parent / "models" / "panel.toml").component
LIFE = 1e6


class ShiftedLogLogistic(rel.DetectionCurve):
    """The thesis' curve, which finds nothing under 1 mm."""

    def probability(self, size: Any) -> Any:
        return jax.nn.sigmoid(0.01 + 1.2 * jnp.log(jnp.maximum(size - 1, 1e-12)))


LOOKS = [rel.Inspection(LIFE * share, pod=ShiftedLogLogistic(), found=False) for share in (1 / 3, 2 / 3)]

if __name__ == "__main__":
    times = LIFE * np.arange(1, 13) / 12
    once, twice = (rel.assess(PANEL, times=times, period=LIFE, inspections=LOOKS[:n], cov=0.02) for n in (1, 2))
    print(f"Nothing is found with the probability {once.evidence:.3f}, and then {twice.evidence / once.evidence:.3f}.")
    print(twice)
    ax = rel.plot(twice)
    ax.plot(times, rel.assess(PANEL, times=times, cov=0.02).pf, "k--", label="With no inspection")
    ax.legend()
    pyplot.show()
