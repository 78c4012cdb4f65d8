"""Stress ranges from the rainflow count of one simulated history of a process."""

from typing import Any

import numpy as np
from jax.typing import ArrayLike

from jaxrel.core.checks import as_count, as_scalar, enforce, positive
from jaxrel.core.errors import ModelError
from jaxrel.loads.record import RecordRanges
from jaxrel.probability.process import Process

POINTS, MOST_POINTS = 2**20, 2**24  # the default is about 50,000 cycles at 20 points each, and the limit bounds memory
_FEWEST_POINTS = 100


def simulated_ranges(
    process: Process, *, step: ArrayLike, exposure: ArrayLike, points: int = POINTS, key: Any = None, **options: Any
) -> RecordRanges:
    """The rainflow cycles in one simulated history of a stationary process. Use it for a stress that is not Gaussian.

    With a fixed `key`, the ranges have derivatives with respect to the parameters of the process. Their sampling error
    is not part of a result's `cov`.

    Args:
        process: The stress, with no trend, no envelope and no random parameter.
        step: The time between two values, in the process' unit. A step over a twentieth of the shortest period clips
            the peaks, and lowers the damage.
        exposure: The time under this load in one unit of the model's time, in the process' unit: 31,557,600 for seconds
            and years.
        points: The length of the history, from 100 to 2²⁴. By default 2²⁰.
        key: A JAX key or a whole number. By default the seed 0.
        **options: `gate`, `residue`, `stress_per_unit`, `classes`, `bias`, `start` and `end`, as in `RecordRanges`.

    Returns:
        The range model of that history.
    """
    if not isinstance(process, Process):
        raise ModelError("must be a process, such as GaussianProcess(...).", "process")
    process.require_stationary("distribution of ranges")
    step, exposure, points = as_scalar(step, "step"), as_scalar(exposure, "exposure"), as_count(points, "points")
    enforce([positive("step", step), positive("exposure", exposure)])
    if not _FEWEST_POINTS <= points <= MOST_POINTS:
        raise ModelError(f"must be from {_FEWEST_POINTS} to {MOST_POINTS:,}.", "points")
    history = process.simulate(step * np.arange(points), key=key)
    return RecordRanges(history, duration=step * (points - 1) / exposure, **options)
