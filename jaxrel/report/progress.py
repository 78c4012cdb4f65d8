"""A progress bar for the analyses that take a `progress` of steps."""

import sys
from collections.abc import Callable
from typing import Any


def progress_bar(label: str = "Sampling", unit: str = "steps") -> Callable[..., None]:
    """A `progress=` for any analysis that takes one. It writes to standard error.

    NUTS and a batch tell it the steps done and their total, and get a bar. `run` and a plan tell it each step in words.

    Args:
        label: The text before the bar. Default "Sampling".
        unit: The word for what it counts. Default "steps".

    Returns:
        The function to pass.
    """
    from tqdm import tqdm

    bar: Any = None
    pause = 0.1 if sys.stderr.isatty() else 10  # a log needs few lines

    def tell(done: int | str, total: int = 0) -> None:
        nonlocal bar
        if isinstance(done, str):
            tqdm.write(f"{done}...", file=sys.stderr)
            return
        if bar is None or done == 0:
            bar = tqdm(desc=label, total=total, unit=f" {unit}", initial=done, mininterval=pause)
        bar.update(done - bar.n)
        if done >= total:
            bar.close()

    return tell
