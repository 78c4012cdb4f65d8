"""Surface and embedded cracks in plain NumPy and SciPy: K at any angle of the front, and growth by adaptive steps."""

import numpy as np
from scipy.integrate import solve_ivp

ENDS = np.array([np.pi / 2, 0])


def _ellipse(a, c, u, width, angle):
    r = min(a / c, c / a)
    along, across = (np.cos(angle), np.sin(angle)) if a <= c else (np.sin(angle), np.cos(angle))
    finite = 1 / np.cos(np.pi * c / width * np.sqrt(u))
    return r, np.sqrt(np.pi * a / (1 + 1.464 * r**1.65) * finite) * ((r * along) ** 2 + across**2) ** 0.25


def surface_k(a, c, t, width=np.inf, angle=ENDS):
    u = a / t
    r, ellipse = _ellipse(a, c, u, width, angle)
    if a <= c:
        m = 1.13 - 0.09 * r + (0.89 / (0.2 + r) - 0.54) * u**2 + (0.5 - 1 / (0.65 + r) + 14 * (1 - r) ** 24) * u**4
    else:
        m = np.sqrt(r) * (1 + 0.04 * r) + r**4 * (0.2 * u**2 - 0.11 * u**4)
    return m * (1 + (0.1 + 0.35 * (1 if a <= c else r) * u**2) * (1 - np.sin(angle)) ** 2) * ellipse


def embedded_k(a, c, centre, angle=ENDS):
    u = a / centre
    r, ellipse = _ellipse(a, c, u, np.inf, angle)
    m = (1 if a <= c else np.sqrt(r)) + 0.05 * u**2 / (0.11 + (a / c) ** 1.5) + 0.29 * u**4 / (0.23 + (a / c) ** 1.5)
    return m * (1 - u**4 * np.sqrt(2.6 - 2 * u) * np.abs(np.cos(angle)) / (1 + 4 * a / c)) * ellipse


def grown(rates, a, c, final):
    """The time and the half length when the depth is `final`. `rates(a, c)` gives those of both."""

    def slopes(depth, state):
        down, along = rates(depth, state[1])
        return 1 / down, along / down

    return solve_ivp(slopes, (a, final), (0, c), rtol=1e-10, atol=1e-12).y[:, -1]
