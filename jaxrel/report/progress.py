"""A progress bar for the analyses that take a `progress` of steps."""

import sys
from collections.abc import Callable
from typing import Any


def progress_bar(label: str = "Sampling", unit: str = "steps") -> Callable[[int, int], None]:
    """A `progress=` for the analyses that run NUTS, and for a batch. It draws a bar on standard error."""
    from tqdm import tqdm

    bar: Any = None
    pause = 0.1 if sys.stderr.isatty() else 10  # a log needs few lines

    def tell(done: int, total: int) -> None:
        nonlocal bar
        if bar is None or done == 0:
            bar = tqdm(desc=label, total=total, unit=f" {unit}", initial=done, mininterval=pause)
        bar.update(done - bar.n)
        if done >= total:
            bar.close()

    return tell
