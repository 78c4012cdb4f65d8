"""Any file gives each reader a result or a `ModelError`. For a long run: pytest --hypothesis-profile=long"""

import contextlib
import io
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given, strategies as st

import jaxrel as rel
from jaxrel.tables.columns import K_TABLE, read_curve
from jaxrel.tables.histogram import read_histogram, read_sequence
from jaxrel.tables.listing import open_listing, survey
from jaxrel.tables.record import open_record
from jaxrel.tables.scatter import read_scatter
from jaxrel.tables.specimens import read_specimens
from jaxrel.tables.trials import read_detections, read_measurements, read_sample

TABLES = [
    "time_s,stress 0,-2 1,1 2,-3 3,5 4,-1",
    "date,time,SG1 03/04/2024,10:00:00,1.5 03/04/2024,10:00:01,-2 03/04/2024,10:00:02,3",
    "stamp,load 2024-01-31T23:59:59Z,1 2024-02-01T00:00:00Z,5 2024-02-01T00:00:01Z,2",
    "range,count MPa,- 0-10,500 10-20,50 >20,5 total,555",
    "from,to,cycles 0,10,500 10,20,50",
    "Hs/Tz,5,7,9,sum 0-2,10,3,,13 2-4,2,1,1,4 >4,,1,1,2",
    "size,k 1,2.1 2,2.9 5,4.8",
    "specimen,cycles,size A,0,9 ,100,10 ,180,11 B,0,9 B,90,10 B,170,11",
    "a_mm,cycles_1,cycles_2 9,0,0 10,100,90 11,180,170",
    "id,size,hit,signal 1,0.5,no,<50 2,1.5,yes,300 3,2.5,1,>900",
    "true,measured 1,1.2 2,1.9 3,",
    "Hs,Tp,count 1,5,40 2,7,30",
    "peak,valley,count 9,1,5 7,-2,1",
    "N,outcome,count 5,failure,2 9,run-out,1 Mean,7,",
    "strength 410 >420 395",
]
WORDS = """0 -1 1e999 1e308 -1e308 1e-999 nan inf 1,5 1.234,5 1,200 1D3 50% 5-1 1-1 0-1e999 > < >1e999 - . , ; # ² ٣
½ −5 " "" ' = #N/A total sum time date size cycles range upper (mm) [ 25:61:61 31/02/2024 0000-00-00 9999-12-31"""
CELLS = [*WORDS.split(), *" \n\r\0\ufeff\x1a\u2028", "", "1 000", "9" * 400, "1:" * 300, " " * 3000 + "x", "(" * 3000]


def read_record(path, **options):
    with open_record(path, **options) as record:
        assert all(np.isfinite(chunk).all() for chunk in record.chunks())
        return record.seconds, record.doubts, record.account


def read_k(path, **options):
    return read_curve(path, K_TABLE, **options)


def read_signals(path, **options):
    return read_detections(path, wants_signals=True, **options)


def read_batch(path, decimal, sheet):
    with open_listing(path, len, sheet) as listing:
        return survey(listing, [0, 1], decimal)


# Each reader, and its option that names a column or a sheet.
READERS = {
    read_record: "column",
    read_k: "column",
    read_histogram: "column",
    read_sequence: "column",
    read_scatter: "sheet",
    read_batch: "sheet",
    read_specimens: "size",
    read_sample: "above",
    read_detections: "size",
    read_signals: "size",
    read_measurements: "measured",
}


def changed_rows(random):
    rows = [row.split(",") for row in random.choice(TABLES).split()]
    for _ in range(random.choice([0, 1, 1, 2, 3, 6])):
        row = random.choice(rows)
        place, cell = random.randint(0, len(row)), random.choice(CELLS)
        match random.randrange(9):
            case 0:
                rows.insert(random.randint(0, len(rows)), list(random.choice([row, [], [cell]])))
            case 1:
                rows = [other for other in rows if other is not row] or [[]]
            case 2:
                del row[place:]
            case 3:
                rows = [list(column) for column in zip(*rows, strict=False)] or [[]]
            case 4:
                for other in rows[random.randrange(2) :]:
                    other[place : place + 1] = random.choice([[cell], [cell], []])
            case 5:
                row.insert(place, cell)
            case _:
                row[place : place + 1] = [cell]
    return rows


def as_workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([float(cell) if cell.isdecimal() else cell if cell.isprintable() else None for cell in row])
    book.save(file)
    return file.getvalue()


def as_array(random):
    file, shape = io.BytesIO(), random.choice([(), (0,), (4,), (0, 2), (3, 0), (4, 2), (3, 3), (2, 2, 2)])
    kind = random.choice(["f8", ">f4", "f2", "u8", "?", "c16", "U2", "m8[s]", "f8,i4", "f8,U2", "f8,2f8"])
    np.save(file, np.arange(np.prod(shape, dtype=int)).reshape(shape).astype(kind))
    return file.getvalue()


def changed_file(random):
    form = random.random()
    if form < 0.85:
        delimiter, end = random.choice(",,;\t| "), random.choice(["\n", "\r\n", "\r"])
        text = end.join(delimiter.join(row) for row in changed_rows(random)) + random.choice(["", end])
        data = text.encode(random.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]), "replace")
    else:
        data = as_workbook(changed_rows(random)) if form < 0.93 else as_array(random)
    if random.random() < 0.15:
        place = random.randint(0, len(data))
        data = data[:place] + random.choice([b"", random.randbytes(1) + data[place + 1 :]])
    return data


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table"


@given(
    st.randoms(use_true_random=True).map(changed_file),
    st.sampled_from([None, None, "point", "comma"]),
    st.sampled_from([None] * 8 + ["1", "2", "0", "²", "9" * 5000, "", "size"]),
)
def test_a_changed_table_is_read_or_refused_by_every_reader(path, data, decimal, column):
    path.write_bytes(data)
    for reader, option in READERS.items():
        with contextlib.suppress(rel.ModelError), warnings.catch_warnings(action="ignore"):
            reader(path, decimal=decimal, **{option: column})
