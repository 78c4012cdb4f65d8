import contextlib
import gc
import os
from pathlib import Path

import jax
import matplotlib as mpl
import pytest
from hypothesis import settings

import jaxrel  # noqa: F401  (turns on 64-bit floats)

# Most tests compile for longer than they run. One that does not takes the fixture `optimized`.
jax.config.update("jax_disable_most_optimizations", True)
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # for the processes that a test starts
if jax.__version_info__ < (0, 11):  # later releases have dropped the flag, and XLA aborts on one that it does not know
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
gc.set_threshold(200_000, 20, 20)  # tracing makes millions of objects, and little garbage
os.environ["JAXREL_CACHE"] = "off"  # no test writes to the home folder
mpl.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.register_profile("long", derandomize=False, deadline=None, max_examples=5000, database=None)
settings.load_profile("seeded")

_compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: _compiled.append(event) if event.endswith("backend_compile_duration") else None
)


@pytest.fixture
def compilations():
    """A context that gives a list of the compilations made within it."""

    @contextlib.contextmanager
    def watch():
        before, seen = len(_compiled), []
        yield seen
        seen.extend(_compiled[before:])

    return watch


@pytest.fixture
def optimized():
    """For a test that draws so many samples that fast machine code repays its compiling.

    That code takes half as long again to compile, and runs two to six times as fast. What an earlier test has compiled
    is used as it is.
    """
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture(autouse=True, scope="session")
def _share_compiled_code(tmp_path_factory):
    """Between the workers of one run, between tests that trace the same program, and across `jax.clear_caches`."""
    folder = tmp_path_factory.getbasetemp()
    folder = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "compiled"
    jax.config.update("jax_compilation_cache_dir", jax.config.jax_compilation_cache_dir or str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Each piece of machine code is a memory mapping of its own, and a process may hold only about 65,000."""
    yield
    mappings = Path("/proc/self/maps")
    if not mappings.exists() or mappings.read_bytes().count(b"\n") > 20_000:
        jax.clear_caches()
