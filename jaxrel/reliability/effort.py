"""How hard a simulation should work: to an accuracy, or for a fixed number of samples."""

from typing import Any, NamedTuple

import numpy as np

from jaxrel.core.checks import as_count, as_scalar, enforce, fraction
from jaxrel.core.errors import ModelError
from jaxrel.probability.points import key_data


class Effort(NamedTuple):
    """Every field is an array, so that another accuracy or seed compiles nothing."""

    key: Any
    cov: Any  # infinite when the number of samples is fixed
    samples: Any  # zero when it is not
    max_evaluations: Any


def effort_of(
    key: Any, cov: Any, samples: Any, max_evaluations: Any, *, default_cov: float, default_budget: int = 10**7
) -> Effort:
    """Check the options that all simulations share. The default budget does not cut a run whose `samples` are given."""
    if cov is not None and samples is not None:
        raise ModelError("give cov, the accuracy to reach, or samples, the effort to spend, but not both.")
    accuracy = as_scalar(default_cov if cov is None else cov, "cov")
    enforce([fraction("cov", accuracy)])
    if max_evaluations is None:
        max_evaluations = default_budget if samples is None else 10**15
    budget = np.int64(as_count(max_evaluations, "max_evaluations"))
    if samples is None:
        return Effort(key_data(key), accuracy, np.int64(0), budget)
    return Effort(key_data(key), np.asarray(np.inf), np.int64(as_count(samples, "samples")), budget)
