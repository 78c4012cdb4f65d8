import os
import subprocess
import sys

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
