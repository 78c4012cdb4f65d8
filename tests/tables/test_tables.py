import os

import numpy as np
import openpyxl
import pytest

import jaxrel as rel
from jaxrel.tables.columns import K_TABLE, read_curve
from jaxrel.tables.files import write_text
from jaxrel.tables.histogram import read_histogram
from jaxrel.tables.scatter import read_scatter

SCATTER = "Hs/Tz,4.5,6.5,8.5\n0.5,1200.5,30,0\n1.5,0,250,7.25\n"
AXES = ("heights", "periods", "counts")


def read_columns(path, **options):
    return read_curve(path, K_TABLE, **options).values


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SCATTER, "utf-8"),
        (SCATTER.replace("\n", "\r\n"), "utf-8-sig"),
        (SCATTER.replace(",", "\t"), "utf-16"),
        (SCATTER.replace(",", ";").replace(".", ",").replace("1200", "1.200").replace("Hs", "Höhe"), "cp1252"),
        (SCATTER.replace(",", "   ").replace("Hs/Tz", ""), "utf-8"),
        (SCATTER.replace("1200.5", '"1,200.5"').replace(",0\n", ",\n"), "utf-8"),
        (f"Site 7, winter\n# counted in 2020\n,,,\n{SCATTER}\nSource: our buoy\n", "utf-8"),
        (
            "Hs/Tz,4.5,6.5,8.5,Sum\n0.5,1200.5,30,-,1230.5\n1.5,0,250,7.25,257.25\nTotal,1200.5,280,7.25,1487.75\n",
            "utf-8",
        ),
        ("Hs/Tz,4.5,6.5,8.5,\n0.5,1200.5,30,0,1230.5\n1.5,0,250,7.25,257.25\n,1200.5,280,7.25,1487.75\n", "utf-8"),
        ("Hs/Tz,3.5-5.5,5.5 – 7.5,7.5 to 9.5\n0-1,1200.5,30,0\n1-2,0,250,7.25\n", "utf-8"),
        ("Hs \\ Tz;<5,5;5,5-7,5;>7,5\n<1;1200,5;30;0\n1-2;0;250;7,25\n", "utf-8"),
        ('Hs/Tz,4.5 s,6.5 s,8.5 s\n"(0, 1]",120050%,3000 %,0\n"(1, 2]",0,25000%,725%\n', "utf-8"),
        ("Hs/Tz;4.5;6.5;8.5\n0,5;1200,5;30;0\n1,5;0;250;7,25\n", "utf-8"),
        (",,Tz (s),,\n,,4.5,6.5,8.5\nHs (m),0.5,1200.5,30,0\n,1.5,0,250,7.25\n", "utf-8"),
        ("Depth,120\nHs/Tz,4.5,6.5,8.5\nm,s,s,s\n0.5,1200.5,30,0\n1.5,0,250,7.25\n", "utf-8"),
        ("Hs/Tz,4.5,6.5,8.5\nAll,1200.5,280,7.25\n0.5,1200.5,30,0\n1.5,0,250,7.25\n", "utf-8"),
    ],
)
def test_a_scatter_diagram_is_the_same_however_it_was_saved(saved, text, encoding):
    table = {
        name: values.tolist() for name, values in read_scatter(saved(text, encoding))._asdict().items() if name in AXES
    }
    assert table == {"heights": [0.5, 1.5], "periods": [4.5, 6.5, 8.5], "counts": [[1200.5, 30, 0], [0, 250, 7.25]]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SCATTER.replace("250", "n/a"), 'row 3: .* found "n/a"'),
        (SCATTER.replace("250", "-250"), "row 3: .* negative"),
        (SCATTER.replace(",7.25", ""), "row 3: has 2 counts, but there are 3 periods"),
        (SCATTER.replace("Hs/Tz", "Tz/Hs"), "rows are periods"),
        (SCATTER.replace("Hs", "Hmax"), "must be significant"),
        (SCATTER.replace("Hs/Tz", "").replace("0.5,", "low,", 1), 'row 2: .* "low"'),
        (SCATTER.split("\n", 1)[1], "first row must hold the periods"),
        (SCATTER + "1.5,1,2,3\n", "appears twice"),
        ("Hs;4;6\n1;1,200;3\n", "may mark decimals or thousands"),
        ("", "no table of numbers"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_a_doubtful_scatter_diagram_is_refused(saved, text, message):
    with pytest.raises(rel.ModelError, match=message):
        read_scatter(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "0.5,10\n2,25.5\n",
        "K (MPa√mm);Crack depth a [mm];Size\n10;x;0,5\n25,5;y;2\n",
        "Run 3\nstep,a_mm,K_I\n,mm,MPa mm^0.5\n1,0.5,10\n2,2,2.55E+01\n",
        "k,crack\n10,0.5\n25.5,2\n",
    ],
)
def test_columns_are_found_by_heading_or_by_place(saved, text):
    columns = read_columns(saved(text))
    np.testing.assert_array_equal([columns["sizes"], columns["k"]], [[0.5, 2], [10, 25.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,k\nNaN,2\n2,3\n3,4\n", 'row 2: .* "NaN"'),
        ("a,k\n#DIV/0!,2\n2,3\n3,4\n", "row 2: .*DIV"),
        ("a,k1,k2\n1,2,3\n2,3,4\n", 'several columns .* "k1", "k2".* column = "k2"'),
        ("a,k\n1,2\n2,\n3,4\n", "row 3: .* an empty cell"),
    ],
)
def test_doubtful_columns_are_refused(saved, text, message):
    with pytest.raises(rel.ModelError, match=message):
        read_columns(saved(text))


def test_a_column_is_chosen_among_several(saved):
    columns = read_columns(saved("depth,Toe,Root\n1,2,3\n2,4,5\n"), column="root")
    assert (columns["sizes"].tolist(), columns["k"].tolist()) == ([1, 2], [3, 5])


def test_small_tables_come_from_workbooks_and_arrays_too(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on site 7"])
    sheet = book.create_sheet("Waves")
    for row in (["Winter"], [], [None, "Hs/Tz", 4.5, 6.5, 8.5], [None, "0-1", 1.125, 30], [None, "1-2", None, 2, 7]):
        sheet.append(row)
    book.save(tmp_path / "site.xlsx")
    assert read_scatter(tmp_path / "site.xlsx").counts.tolist() == [[1.125, 30, 0], [0, 2, 7]]
    np.save(tmp_path / "k.npy", [[0.5, 10], [2, 25.5]])
    assert read_columns(tmp_path / "k.npy")["k"].tolist() == [10, 25.5]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("5,1200\n15,0\n25,3.5\n", None),
        (
            "Bin,Stress range [MPa],Cycles,Cumulative cycles,Damage\n1,5,1200,1203.5,0\n2,15,0,3.5,0\n3,25,3.5,3.5,1\n",
            None,
        ),
        ("Riser 4\nRange;W1;W2\nMPa;-;-\n0-10;7;1200\n10-20;8;\n20-30;9;3,5\nTotal;24;1203,5\n", "w2"),
        ("From,To,101,102\n0,10,7,1200\n10,20,8,-\n20,30,9,3.5\n", "102"),
        ("range    Weld A    Weld B\n0 - 10    7    1.2E3\n10 - 20   8    0\n20 - 30   9    3.5\n", "Weld B"),
    ],
)
def test_a_histogram_is_the_same_however_it_was_exported(saved, text, column):
    histogram = read_histogram(saved(text), column=column)
    assert (histogram.ranges.tolist(), histogram.counts.tolist()) == ([5, 15, 25], [1200, 0, 3.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("range,W1,W2\n5,1,2\n15,3,4\n", 'several columns of counts: "W1", "W2"'),
        ("amplitude,n\n5,1\n15,3\n", "holds amplitudes"),
        ("Stress amp. (MPa),n\n5,1\n15,3\n", "holds amplitudes"),
        ("range (x10),n\n5,1\n15,3\n", 'is scaled, as "x10"'),
        ("range,cycles per 10^6 s\n5,1\n15,3\n", "is scaled"),
        ("range,N (log)\n5,1\n15,3\n", "is scaled"),
        ("range,Occurrence (%)\n5,40\n15,60\n", "seems not to count whole cycles"),
        ("range,Half cycles\n5,40\n15,60\n", "seems not to count whole cycles"),
        ("range,Cycles to failure\n5,9e8\n15,1e8\n", '"Cycles to failure" seems not to count'),
        ("Bin,range,Probability\n1,5,0.4\n2,15,0.6\n", '"Probability" seems not to count'),
        ("range,exceedances\n5,4\n15,3\n", "running totals"),
        ("range,n\n0-10,4\n>10,3\n", "row 3: .* is open"),
        ("range,n\n5,40%\n15,60%\n", "row 2: a count must be a number of cycles"),
        ("range,n\n5,4\n15,NaN\n", 'row 3: .* "NaN"'),
        ("range;n\n5;1.200\n15;30\n", 'row 2: in "1.200" the point may mark decimals or thousands'),
        ("range,n\n5,1,200\n15,30\n25,3\n", "row 2: has 3 cells"),
    ],
)
def test_a_doubtful_histogram_is_refused(saved, text, message):
    with pytest.raises(rel.ModelError, match=message):
        read_histogram(saved(text))


def test_a_failed_write_leaves_the_old_file_and_nothing_else(saved, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    path = saved("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        write_text(path, "new")
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])
