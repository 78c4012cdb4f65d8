import pytest
from support import RISER

import jaxrel as rel
from jaxrel.core.spelling import meant


@pytest.mark.parametrize(
    ("typed", "choice"),
    [
        ("guassian", "gaussian"),
        ("Surface Crack", "surface-crack"),
        ("surfacecrak", "surface-crack"),
        ("embeded-crack", "embedded-crack"),
        ("yeild_strenght", "yield_strength"),
        ("misalinement", "misalignment"),
        ("ewibull", "weibull"),
        ("growth.cc", "growth.c"),
    ],
)
def test_a_misspelling_is_put_right(typed, choice):
    assert meant(typed, ["other", choice]) == choice


@pytest.mark.parametrize(
    ("typed", "choice"),
    [
        ("axial-crack", "pipe-crack"),
        ("corner-crack", "centre-crack"),
        ("measured_length", "measured"),
        ("median", "mean"),
        ("gumbel-max", "gumbel-min"),
        ("cathodic-950", "cathodic-850"),
        ("a95", "a90"),
        ("log10_c", "log_c"),
        ("growth.n", "growth.m"),
        ("sizing_cov", "sizing_std"),
        ("ksi", "psi"),
        ("cm", "mm"),
        ("sorm", "form"),
        ("ultimate_strength", "yield_strength"),
        ("half_width", "width"),
        ("", "m"),
    ],
)
def test_a_word_with_another_meaning_is_not_offered(typed, choice):
    assert meant(typed, [choice]) is None


def test_a_word_between_two_choices_gets_neither():
    assert meant("stert", ["start", "stern"]) is None


def test_an_unknown_geometry_gets_the_choices_and_the_direction_of_a_pipe_crack(tmp_path):
    (tmp_path / "weld.toml").write_text(RISER.replace('"fixed-shape"', '"corner-crack"'))
    with pytest.raises(rel.ModelError, match=r'The choices are: .* A "pipe-crack" is circumferential'):
        rel.load_case(tmp_path / "weld.toml")
