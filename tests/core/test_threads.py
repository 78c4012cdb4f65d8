import threading
import time

import jax.numpy as jnp
import pytest

import jaxrel as rel
from jaxrel.core import threads
from jaxrel.core.compiling import compiled
from jaxrel.core.errors import warn


@pytest.fixture(autouse=True)
def _four_cores(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 4)


def test_rows_run_side_by_side_and_give_their_results_and_warnings_in_order():
    together = threading.Barrier(4, timeout=20)

    def work(row):
        together.wait()
        time.sleep(0.01 * (4 - row))
        warn(f"row {row}")
        return row**2

    with pytest.warns(rel.ReliabilityWarning) as heard:
        assert threads.spread(work, range(4)) == [0, 1, 4, 9]
    assert [str(warning.message) for warning in heard] == [f"row {row}" for row in range(4)]


def test_the_first_row_that_fails_raises():
    def work(row):
        if row >= 2:
            raise rel.AnalysisError(f"row {row}")

    with pytest.raises(rel.AnalysisError, match="row 2"):
        threads.spread(work, range(6))


def test_threads_compile_a_program_once(compilations):
    program = compiled(lambda x: jnp.sin(x) ** 2)
    program(jnp.zeros(2))
    with compilations() as seen:
        found = threads.spread(program, [0.0, 1.0, 2.0, 3.0])
    assert len(seen) == 1
    assert float(found[1]) == pytest.approx(0.7080734182735712)
