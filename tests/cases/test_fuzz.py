"""Any case gives a `Case` or a `ModelError`. For a long run: pytest --hypothesis-profile=long"""

import contextlib
import copy
import datetime
import math
import tomllib
import warnings

import pytest
from hypothesis import given, strategies as st
from support import ROOT

import jaxrel as rel
from jaxrel.cases.document import read_document
from jaxrel.cases.input_tables import inputs
from jaxrel.cases.json_schema import json_schema
from jaxrel.cases.load import build_case

SCHEMA = json_schema()
TEXTS = {path.stem: path.read_text(encoding="utf-8") for path in sorted((ROOT / "models").glob("*.toml"))}
CASES = {name: tomllib.loads(text) for name, text in TEXTS.items()}
FILES = {
    "two.csv": "1,0.1\n2,0.5\n70,0.9\n",
    "record.csv": "time_s,stress\n0,-2\n1,1\n2,-3\n3,5\n4,-1\n",
    "scatter.csv": "Hs/Tz,5,7\n1,10,3\n3,2,1\n",
    "empty.csv": "",
}
WORDS = [
    *FILES,
    "",
    " ",
    "\0",
    "x" * 5000,
    "mm",
    "MPa",
    "year",
    "air",
    "D",
    "fpi",
    "cycles",
    "growth.c",
    "initial_size",
]
USUAL = [0.01, 0.2, 0.5, 1, 2, 3, 10, 25, 400]
EXTREME = [0, -1, 5e-324, 1e-300, 1e-12, 1e12, 1e308, 2**63, 10**400, math.inf, -math.inf, math.nan]
JUNK = [*WORDS, *EXTREME, True, datetime.date(2000, 1, 1), [], [[]], [1, "a"], [[1], [1, 2]], [{}], {}, {"kind": []}]


def choices_of(schema):
    if "$ref" in schema:
        return SCHEMA["definitions"][schema["$ref"].rpartition("/")[2]]["anyOf"]
    return [choice for inner in schema["anyOf"] for choice in choices_of(inner)] if "anyOf" in schema else [schema]


def value_for(schema, random, depth=0):
    """Mostly of the right type and of a usual size, so that the checks behind the first are reached."""
    if random.random() < 0.02 or depth > 5:
        return copy.deepcopy(random.choice(JUNK))
    if "anyOf" in schema and random.random() < 0.7:
        schema = schema["anyOf"][0]
    schema = random.choice(choices_of(schema))
    if "enum" in schema:
        return random.choice(schema["enum"])
    match schema["type"]:
        case "object":
            keys = schema.get("properties", {key: {"type": "number"} for key in WORDS[-3:]})
            share = random.choice([0, 0.2, 0.5])
            chosen = [key for key in keys if key in schema.get("required", ()) or random.random() < share]
            return {key: value_for(keys[key], random, depth + 1) for key in chosen}
        case "array":
            items = [value_for(schema["items"], random, depth + 1) for _ in range(random.choice([0, 1, 2, 2, 2, 3]))]
            return sorted(items) if all(type(item) in (int, float) for item in items) else items
        case "boolean":
            return random.random() < 0.5
        case "number" | "integer":
            number = random.choice(EXTREME if random.random() < (0.1 if depth else 0.7) else USUAL)
            return math.ceil(number) if schema["type"] == "integer" and number in USUAL else number
    return random.choice(WORDS)


def places(value, schema):
    """Each table of a case, with a key that it has or could have, and the schema of that key."""
    for choice in choices_of(schema):
        if isinstance(value, list) and "items" in choice:
            for item in value:
                yield from places(item, choice["items"])
        elif isinstance(value, dict) and "properties" in choice:
            keys = choice["properties"]
            if all(value.get(key) in keys[key]["enum"] for key in ("kind", "distribution") if key in keys):
                for key, inner in keys.items():
                    yield value, key, inner
                    yield from places(value.get(key), inner)


def changed_case(random):
    document = copy.deepcopy(CASES[random.choice(sorted(CASES))])
    if random.random() < 0.3:  # tables that no shipped case has together
        other = CASES[random.choice(sorted(CASES))]
        document = copy.deepcopy(other) | document
        document["component"] = copy.deepcopy(other.get("component", {})) | document.get("component", {})
    for _ in range(random.choice([1, 1, 1, 2, 3])):
        found = list(places(document, SCHEMA))
        parts = [place for place in found if "$ref" in place[2] or place[0] is document]
        table, key, schema = random.choice(parts if random.random() < 0.4 else found)
        if key in table and random.random() < 0.1:
            del table[key]
        else:
            table[key] = value_for(schema, random)
    return document


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    shipped = {path.relative_to(ROOT / "models"): path.read_text() for path in (ROOT / "models").glob("*/*.csv")}
    for name, text in (FILES | shipped).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return folder


@given(st.randoms(use_true_random=True).map(changed_case))
def test_a_changed_case_is_read_or_refused(folder, document):
    with contextlib.suppress(rel.ModelError), warnings.catch_warnings(action="ignore"):
        inputs(build_case(document, folder / "weld.toml"))


def test_a_sum_of_no_processes_is_refused(folder):
    document = CASES["panel"] | {"component": CASES["panel"]["component"] | {"stress": {"kind": "sum", "parts": []}}}
    with pytest.raises(rel.ModelError, match="parts: must hold at least one process"):
        build_case(document, folder / "weld.toml")


def test_a_choice_may_have_an_underscore(folder):
    document = copy.deepcopy(CASES["inspected-riser"])
    document["calibrate"]["fit"] = "initial_size"
    assert build_case(document, folder / "weld.toml").calibrate.fit == "initial_size"


SNIPPETS = st.sampled_from(
    [*"[]{}.,=\"'#\n\r\\\0", '"""', "[[", "1e999", "9" * 5000, "\\ud800", "2000-13-01", "\u2028"]
)


@given(st.sampled_from(sorted(TEXTS)), st.data(), st.sampled_from(["utf-8", "utf-16", "utf-16-be", "utf-32"]))
def test_damaged_text_is_read_or_refused(folder, name, data, encoding):
    text = TEXTS[name]
    for _ in range(data.draw(st.integers(1, 4))):
        start = data.draw(st.integers(0, len(text)))
        text = text[:start] + data.draw(SNIPPETS | st.text(max_size=3)) + text[start + data.draw(st.integers(0, 9)) :]
    (folder / "text.toml").write_bytes(text.encode(encoding) + data.draw(st.binary(max_size=2)))
    with contextlib.suppress(rel.ModelError):
        assert isinstance(read_document(folder / "text.toml"), dict)
