import numpy as np
import pytest

import jaxrel as rel
from jaxrel.tables.specimens import read_specimens


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return read_specimens(tmp_path / "table.csv", **options)

    return read


def by_specimen(readings):
    found = {}
    for name, *reading in zip(*readings[:3], strict=True):
        found.setdefault(name, []).extend([] if np.isnan(reading).any() else [tuple(reading)])
    return list(found.values())


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a_mm,cycles_01,cycles_02|1,0,0|2.5,10,20|4,30,", {}),
        ("Crack length (mm);A;B|1;0;0|2,5;10;20|4;30;n/a", {}),
        ("cycles_01,cycles_02,a_mm|0,0,1|10,20,2.5|30,,4", {}),
        ("cycles,A,B|0,1,1|10,2.5,|20,,2.5|30,4,", {}),
        ("N1,a1,N2,a2|0,1,0,1|10,2.5,20,2.5|30,4,,", {}),
        ("id,a,1,2|1,1,0,0|2,2.5,10,20|3,4,30,", {}),
        ("1,0,0|2.5,10,20|4,30,", {"size": "1"}),
        ("specimen,cycles,size|N,0,1|N,10,2.5|N,30,4|F,0,1|F,20,2.5", {}),
        ("Specimen,a,N,dK|7,1,0,5|,2.5,10,6|,4,30,7|8,1,0,5|,2.5,20,6", {}),
        ("x,y,blade|1,0,1|2.5,10,1|4,30,1|1,0,2|2.5,20,2", {"size": "x", "cycles": "y", "specimen": "blade"}),
    ],
)
def test_every_layout_gives_the_same_curves(read, text, options):
    assert by_specimen(read(text, **options)) == [[(1, 0), (2.5, 10), (4, 30)], [(1, 0), (2.5, 20)]]


def test_a_long_table_gives_each_specimens_stress_range(read):
    readings = read("test,stress range (MPa),a,N|p,80,1,0|p,,2,10|q,120,1,0|q,120,2,5")
    assert readings.stress_ranges.tolist() == [80, 80, 120, 120]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,p,q,mean|1,0,0,0|2,10,20,15", 'not taken as specimens: "mean"'),
        ("kilocycles,p,q|0,1,1|10,2,3", "thousands"),
        ("2a (mm),p,q|1,0,0|2,10,20", "full length"),
    ],
)
def test_a_doubtful_column_warns(read, text, message):
    with pytest.warns(rel.ReliabilityWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,0,0|2,10,20", "--size or --cycles"),
        ("a,p,q|1,0,0|2,-10,20", 'row 3: "p" cannot be negative'),
        ("a,p,q|1,0,0|2,1O,20|3,15,30", "row 3: expected a number"),
        ("a,N1,N2|1 mm,0,0|2 mm,10,20", "row 2: expected a number"),
        ("a,N,blade|1,0,1|2,9,1|1,0,2|2,8,2", "--specimen"),
        ("test,a front,a back,N|p,1,1,0|p,2,2,9|q,1,1,0|q,2,2,8", "--size"),
        ("test,load,a,N|p,5,1,0|p,5,2,9|q,6,1,0|q,6,2,8", "the load may differ"),
    ],
)
def test_a_table_in_doubt_is_refused(read, text, message):
    with pytest.raises(rel.ModelError, match=message):
        read(text)
