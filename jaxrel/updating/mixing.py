"""Whether chains have mixed, judged by ranks so that heavy tails hide nothing (Vehtari and others 2021).

Draws are by chain, then by draw. What never changes has NaN for both figures.
"""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri
from scipy.stats import rankdata


def _scores_of_halves(draws: np.ndarray) -> np.ndarray:
    """Each chain split in two, with each draw replaced by the normal score of its rank (Blom's positions)."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    ranks = rankdata(halves.reshape(-1, *halves.shape[2:]), axis=0)
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(halves.shape)


def r_hat(draws: np.ndarray) -> np.ndarray:
    """The worse of the split R-hat for the location and that for the spread."""
    with np.errstate(all="ignore"):
        distances = np.abs(draws - np.median(draws, axis=(0, 1)))
        return np.fmax(gelman_rubin(_scores_of_halves(draws)), gelman_rubin(_scores_of_halves(distances)))


def effective_size(draws: np.ndarray) -> np.ndarray:
    """The bulk effective sample size."""
    with np.errstate(all="ignore"):
        size, most = effective_sample_size(_scores_of_halves(draws)), draws.shape[0] * draws.shape[1]
    # Draws that alternate can make the estimate of the correlation time tiny, or negative.
    most *= np.log10(most)
    return np.where(size < 0, most, np.minimum(size, most))
