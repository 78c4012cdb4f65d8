import pytest

DETAIL = """
[service]
life = 20

[fatigue]
capacity = { distribution = "lognormal", mean = 1, cov = 0.3 }
curve = { kind = "power-law", measure = "range", m = 3, log10_a = 12 }
cycles = { kind = "histogram", ranges = [20, 40], counts = [1e6, 1e5] }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Holds detail.toml, whose Miner's sum is 0.0144 a year."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "detail.toml").write_text(DETAIL)
    return tmp_path
