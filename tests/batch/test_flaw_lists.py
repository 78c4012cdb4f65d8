"""Lists of flaws as people write them, through the reading and the joining alone."""

import pytest

import jaxrel as rel
from jaxrel.batch.run import _Batch
from jaxrel.batch.source import Table

CASE = """
service = { life = 25 }
[component]
initial_size = 1
critical_size = 20
geometry = { kind = "surface-crack", thickness = 25, length = 20 }
growth = { kind = "paris", c = 2e-13, m = 3 }
cycles = { kind = "histogram", ranges = [30], counts = [5e5] }
"""


def read(folder, *rows):
    (folder / "case.toml").write_text(CASE)
    (folder / "flaws.csv").write_text("\n".join(["weld,x,initial_size,geometry.length", *rows]))
    return _Batch("case.toml", Table("flaws.csv", None), None, join="bs7910", position="x", within="weld")


def test_a_row_of_dashes_is_no_flaw_unless_it_is_named(folder):
    with pytest.warns(rel.ReliabilityWarning, match="row 2: .* no row of data"):
        batch = read(folder, ",-,-,-", "A,100,3,20", "A,126,4,30", "B,-,-,-")
    batch.join()
    assert (batch.count, [group[:3] for group in batch.joined]) == (3, [((0, 1), 4, 51)])


def test_a_flaw_with_no_weld_is_not_judged_alone(folder):
    batch = read(folder, "A,100,3,20", ",126,4,30")
    with pytest.raises(rel.ModelError, match="weld: the cell is empty"):
        batch._case(list(batch.rows())[1])
