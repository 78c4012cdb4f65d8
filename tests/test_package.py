import ast
import inspect
import os
import re
import subprocess
import sys
import textwrap

import pytest

import jaxrel as rel


def python(code):
    environment = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"}
    return subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    ).stdout


@pytest.mark.parametrize("imports", ["import jax; import jaxrel", "import jaxrel; import jax"])
def test_floats_have_64_bits_whichever_is_imported_first(imports):
    assert python(f"{imports}; print(jax.numpy.ones(1).dtype)") == "float64\n"


def test_the_command_starts_without_jax():
    assert python("import sys, jaxrel.cli.main; print('jax' in sys.modules)") == "False\n"


def test_every_public_name_loads_and_has_a_docstring():
    assert [name for name in rel.__all__ if not getattr(rel, name).__doc__] == []
    with pytest.raises(AttributeError, match="no attribute 'from_nowhere'"):
        _ = rel.from_nowhere


def is_subclass(thing, base):
    return inspect.isclass(thing) and issubclass(thing, base)


PUBLIC = {name: getattr(rel, name) for name in rel.__all__}
FAMILIES = [thing for thing in PUBLIC.values() if is_subclass(thing, rel.Marginal) and thing is not rel.Marginal]


def arguments_of(thing):
    if thing in FAMILIES:
        return thing.keywords()
    if is_subclass(thing, Exception) or thing in (rel.Parameter, rel.Marginal):
        return ()
    return [name for name in inspect.signature(thing).parameters if not name.startswith("_")]


def test_a_docstring_explains_every_argument_and_field():
    def unexplained(thing):
        entries = re.findall(r"^    ([*\w, ]+):", inspect.getdoc(thing), re.MULTILINE)
        return sorted(set(arguments_of(thing)) - set(re.findall(r"\w+", " ".join(entries))))

    assert {name: missing for name, thing in PUBLIC.items() if (missing := unexplained(thing))} == {}


@pytest.mark.parametrize("family", FAMILIES)
def test_an_editor_is_shown_the_keywords_of_a_distribution(family):
    nodes = ast.parse(textwrap.dedent(inspect.getsource(family))).body[0].body
    (declared,) = (node.body[0].args for node in nodes if isinstance(node, ast.If))
    names = {each.arg for each in [*declared.args[1:], *declared.kwonlyargs]}
    assert names == {*family.keywords(), *(("loc", "scale") if family is rel.Normal else ())}
