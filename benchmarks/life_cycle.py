"""The gradient of a life-cycle cost: its error against the exact tree of repairs, and its cost beside the value's."""

import runpy
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

TESTS = Path(__file__).parent.parent / "tests"
SEEDS = 20


def main() -> None:
    sys.path.insert(0, str(TESTS))
    case = runpy.run_path(str(TESTS / "design" / "test_life_cycle.py"))  # the model and its quadrature
    design = jnp.asarray(case["DESIGN"])

    def cost(design: jax.Array, key: int) -> jax.Array:
        return case["price"](*case["figures"](design, key))

    exact, seconds = case["differences"](lambda design: case["price"](*case["exact_figures"](design))), []
    for function in (cost, jax.grad(cost)):
        function(design, SEEDS)
        start = time.process_time()
        found = np.array([function(design, key) for key in range(SEEDS)])
        seconds.append((time.process_time() - start) / SEEDS)
    errors = found / exact - 1
    print("| With respect to | Exact | Error of the mean | Scatter of one call |\n| --- | --- | --- | --- |")
    for name, slope, error in zip(
        ("stress", "size to repair", "first time", "second time"), exact, errors.T, strict=True
    ):
        print(f"| The {name} | {slope:.4f} | {100 * error.mean():.1f} % | {100 * error.std(ddof=1):.1f} % |")
    print(f"\nValue {seconds[0]:.2f} s, gradient {seconds[1]:.2f} s of CPU: {seconds[1] / seconds[0]:.1f} times.")


if __name__ == "__main__":
    main()
