"""The fixed rules that integrate over the loads: directions of rays, and offsets of parallel lines.

A finer rule comes in parts that are each as large as the coarsest, so that all its levels share one kernel.
"""

import functools

import numpy as np


@functools.cache
def paired_normals(size: int, pairs: int, seed: int) -> np.ndarray:
    """Normal points in opposite pairs, with exactly the right covariance."""
    from scipy.stats import qmc  # which takes half a second

    z = qmc.MultivariateNormalQMC(np.zeros(size), rng=seed).random(pairs)
    z = z @ np.linalg.inv(np.linalg.cholesky(z.T @ z / len(z))).T
    return np.concatenate([z, -z])


def _offsets(size: int, level: int, coarsest: int = 0) -> np.ndarray:
    """Where parallel lines cross the plane through the origin, with axes of parts, lines and coordinates."""
    z = paired_normals(size, max(16, 4 << size.bit_length()) << 2 * (coarsest + level), coarsest + level)
    return np.concatenate(z.reshape(2, 4**level, -1, size), axis=1)


def _directions(size: int, level: int) -> np.ndarray:
    """The directions of rays, with axes of parts, rays and coordinates. They are evenly spread in up to three."""
    if size == 1:
        return np.array([[[1.0], [-1.0]]])
    if size > 3:
        z = _offsets(size, level, coarsest=3)
        return z / np.linalg.norm(z, axis=-1, keepdims=True)
    number = np.arange((48 if size == 2 else 400) << level).reshape(-1, 2**level).T
    if size == 2:
        angles = (number + 0.3) * 2 * np.pi / number.size
        return np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    height, angles = 1 - (2 * number + 1) / number.size, number * np.pi * (3 - 5**0.5)  # Fibonacci's lattice
    return np.stack([height, *(np.sqrt(1 - height**2) * turn(angles) for turn in (np.cos, np.sin))], axis=-1)


@functools.cache
def parts_of_rule(rule: str, channels: int, level: int) -> tuple[np.ndarray, ...]:
    """The rule is the mean over its parts. Each has a row for each ray or line."""
    if rule == "plane":
        return (np.zeros((1, channels - 1)),)
    return tuple(_directions(channels, level) if rule == "rays" else _offsets(channels - 1, level))
