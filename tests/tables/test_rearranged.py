"""However a table is rearranged or saved, every reader gives the same result or a message, and never another number."""

import csv
import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings, strategies as st

import jaxrel as rel
from jaxrel.core.errors import held_warnings
from jaxrel.tables import columns
from jaxrel.tables.histogram import read_histogram, read_sequence
from jaxrel.tables.listing import open_listing, survey
from jaxrel.tables.record import open_record
from jaxrel.tables.scatter import read_scatter
from jaxrel.tables.specimens import read_specimens
from jaxrel.tables.trials import read_detections, read_measurements, read_sample


def record(path):
    with open_record(path) as found:
        samples = np.concatenate(list(found.chunks()))
    if found.doubts or found.seconds is None:
        raise rel.ModelError("a message")
    return samples, found.seconds


def batch(path):
    def score(cells):
        return "service.life" in cells

    with open_listing(path, score) as listing:
        place = listing.headings.index("service.life")
        _, notation, left_out, _ = survey(listing, [place], None)
    with open_listing(path, score) as listing:
        return [[notation.number(row, row.cell(place)) for row in listing.rows if row.number not in left_out]]


def curve(kind):
    return lambda path: columns.read_curve(path, kind).values.values()


def growth(path):
    found = read_specimens(path)
    return [sorted(zip(found.sizes, found.cycles, strict=True))]


TABLES = {
    "histogram": (lambda path: read_histogram(path)[:2], "range,cycles 20.5,100000 50,10000 80,1000"),
    "classes": (lambda path: read_histogram(path)[:2], "from,to,cycles 0,10,500 10,20,50 20,30,5"),
    "cycles": (lambda path: read_histogram(path)[:3], "Smin,Smax,n -5,25,300 10,55,20 5,85.5,1"),
    "sequence": (lambda path: read_sequence(path).values.values(), "peak,valley,count 90,10,99 150,0,1 120.5,5,3"),
    "record": (record, "time_s,stress 0,-2 0.5,1.5 1,-3 1.5,5 2,-1"),
    "grid": (lambda path: read_scatter(path)[:4], "Hs/Tz,6,8,10 1,20,25,5 2,5,20.5,10 3,0,5,10"),
    "sea states": (lambda path: read_scatter(path)[:4], "Hs,Tp,count 1,5,40 2,7,30 3.5,9,20 4,11,10"),
    "k": (curve(columns.K_TABLE), "a,K 0.5,1.4 5,4.4 40,12.6"),
    "transfer": (curve(columns.TRANSFER), "omega,gain 0.2,0 0.6,9.5 1.4,2"),
    "results": (lambda path: read_sample(path)[:3], "Kc 148 152.5 131 160 >180"),
    "run-outs": (lambda path: read_sample(path)[:3], "life,outcome,count 210,Failure,2 350,Failure,5 900,RunOut,3"),
    "hits": (lambda path: read_detections(path)[:2], "size,hit 0.5,0 1.5,1 2,0 4,1"),
    "sizing": (lambda path: read_measurements(path)[:2], "true,measured 1,1.2 2.5,1.9 4,4.4"),
    "growth": (growth, "specimen,cycles,size A,0,9 A,100,10.5 B,0,9 B,90,10"),
    "wide growth": (growth, "a,cycles_1,cycles_2 9,0,0 10.5,100,90 11,180,170"),
    "batch": (batch, "weld,service.life A,20 B,25.5 C,30"),
}
# None of these is a role that would rightly change the result, as "count" or "mean" would.
HEADINGS = ["", "Block", "No.", "Temperature", "Damage", "Stress ratio", "x", "Lastfall", "Total", "Depth (m)", "2020"]
LABELS = ["Summer", "Sum", "All shutdowns", "Total", "Totally", "Max", "Mean", "#1", "#B", "Overload", "W 7", "n/a"]


def changed(random, rows):
    size = len(rows) - 1
    for change in random.sample(["add", "add", "label", "reorder"], random.randint(0, 3)):
        place = random.randint(0, len(rows[0]))
        if change == "reorder":
            order = random.sample(range(len(rows[0])), len(rows[0]))
            rows = [[row[at] for at in order] for row in rows]
            continue
        if change == "label":
            place, cells = place * random.randrange(2), ["Remark", *random.sample(LABELS, size)]
        else:
            values = [range(size), range(1, size + 1), [7] * size, [round(random.uniform(2, 90), 1) for _ in rows[1:]]]
            cells = [random.choice(HEADINGS[: -1 if "Hs/Tz" in rows[0] else None]), *map(str, random.choice(values))]
        rows = [[*row[:place], cell, *row[place:]] for row, cell in zip(rows, cells, strict=True)]
    return rows


def is_float(cell):
    return cell.lstrip("-").replace(".", "").isdecimal()


def as_file(random, rows):
    if random.random() < 0.15:
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append([float(cell) if is_float(cell) else cell or None for cell in row])
        book.save(file)
        return file.getvalue()
    text, (delimiter, mark) = io.StringIO(), random.choice([",.", ",.", ";,", "\t.", "\t,"])
    writer = csv.writer(text, delimiter=delimiter, lineterminator=random.choice(["\n", "\r\n"]))
    writer.writerows([cell.replace(".", mark) if is_float(cell) else cell for cell in row] for row in rows)
    return text.getvalue().encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def outcome(read, path, data):
    """The result, or None where the user gets a message."""
    path.write_bytes(data)
    with held_warnings() as heard:
        try:
            found = [np.asarray(part).tolist() for part in read(path)]
        except rel.ModelError:
            return None
    return None if heard else found


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return Path(tmp_path_factory.mktemp("tables")) / "table"


@pytest.mark.parametrize("name", TABLES)
@settings(max_examples=2 * settings().max_examples)
@given(st.randoms(use_true_random=True))
def test_a_rearranged_table_gives_the_same_result_or_a_message(path, name, random):
    read, text = TABLES[name]
    rows = [row.split(",") for row in text.split()]
    assert (plain := outcome(read, path, text.replace(" ", "\n").encode())) is not None
    assert outcome(read, path, as_file(random, rows)) == plain
    data = as_file(random, rows := changed(random, rows))
    assert outcome(read, path, data) in (plain, None), rows
