"""A narrow-band load against a normal barrier: the error of the ensemble crossing rate (Beck 2003, ch. 3 and 4).

The barrier is in standard deviations of the load, and time is in its cycles.
"""

import math
from typing import Any

import jaxrel as rel

INPUTS = {
    "barrier": rel.Normal(mean=6, std=1),
    "load": rel.GaussianProcess(std=1, spectrum=rel.Band(omega=[2 * math.pi - 1, 2 * math.pi + 1])),
}


def margin(x: dict[str, Any], t: Any) -> Any:
    return x["barrier"] - x["load"]


if __name__ == "__main__":
    methods = ["simulation", "ensemble", "ensemble-corrected"]
    print(rel.compare_methods(margin, INPUTS, times=[50, 300, 863], methods=methods, cov=0.05))
