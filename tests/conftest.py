import contextlib
import gc
import os

import jax
import matplotlib as mpl
import pytest
from hypothesis import settings

import jaxrel  # noqa: F401  (turns on 64-bit floats)

# Nearly all the time of these tests is compilation. The command's own test runs in a process without this.
jax.config.update("jax_disable_most_optimizations", True)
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


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Each kernel is a memory mapping of its own, and a process may hold only so many."""
    yield
    jax.clear_caches()
