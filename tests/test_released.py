"""What has been released keeps working: names, arguments, result fields, flags, case keys, and stored files."""

import json
import runpy

import pytest
from support import ROOT, close

import jaxrel as rel
from jaxrel.cases.as_json import as_json

STORED = sorted((ROOT / "tests" / "released").glob("format-*/*.toml"))


def test_the_interface_is_the_one_on_the_list():
    tool = runpy.run_path(str(ROOT / "tools" / "interface.py"))
    released, current = (tool["as_facts"](tool[name]()) for name in ("released", "current"))
    assert released - current == set(), "These were released, and must keep working."
    assert current - released == set(), "These will be supported for good. If that is meant, run tools/interface.py."


def assert_kept(stored, new, key=""):
    """Every key is there, with a value of the same kind. Figures agree to within their errors."""
    if isinstance(stored, dict):
        for name, value in stored.items():
            assert_kept(value, new[name], name)
    elif key in ("pf", "annual_pf", "total_pf", "beta", "size", "rejected", "pf_at_limit", "evidence") and stored:
        assert new == close(stored, 0.03)
    else:
        assert stored is None or isinstance(new, type(stored))


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
@pytest.mark.usefixtures("optimized")
def test_a_stored_case_gives_its_stored_result(path):
    assert_kept(json.loads(path.with_suffix(".json").read_text()), json.loads(as_json(rel.run(path))))
