import json
import runpy
import tomllib

import pytest
from jsonschema import Draft7Validator
from support import RISER, ROOT
from typer.testing import CliRunner

from jaxrel.cli.main import app

CASES = [*sorted((ROOT / "models").glob("*.toml")), ROOT / "jaxrel" / "cli" / "example.toml"]


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(CliRunner().invoke(app, ["schema"], catch_exceptions=False).stdout)
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_a_shipped_case_is_valid(validator, path):
    validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    ("old", "new"),
    [("life = 25", "lfie = 25"), ("life = 25", "life = -1"), ('"paris"', '"pari"'), ("cov = 0.8", 'cov = "0.8"')],
)
def test_a_mistake_is_not_valid(validator, old, new):
    assert not validator.is_valid(tomllib.loads(RISER.replace(old, new)))


def test_the_page_of_the_format_is_current():
    tool = runpy.run_path(str(ROOT / "tools" / "case_format.py"))
    assert tool["PAGE"].read_text(encoding="utf-8") == tool["page"](), "Run `make case-format`."
