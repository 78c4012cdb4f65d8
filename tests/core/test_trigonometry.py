import numpy as np
from support import close

from jaxrel.core.trigonometry import angle_of, quarter_sine


def test_the_polynomials_are_right_to_rounding():
    x = np.append(np.geomspace(1e-12, 0.01, 20), np.linspace(0.01, 1, 200))
    angles = np.pi / 2 * x
    assert np.asarray(quarter_sine(x)) == close(np.sin(angles), 1e-15)
    assert np.asarray(angle_of(np.sin(angles), np.cos(angles))) == close(angles, 1e-15)
