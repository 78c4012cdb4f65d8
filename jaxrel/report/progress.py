"""A progress bar for the analyses that take a `progress` of steps."""

from collections.abc import Callable
from typing import Any


def progress_bar(label: str = "Sampling") -> Callable[[int, int], None]:
    """A `progress=` for the analyses that run NUTS. It draws a bar on standard error."""
    from tqdm import tqdm

    bar: Any = None

    def tell(done: int, total: int) -> None:
        nonlocal bar
        if bar is None or done == 0:
            bar = tqdm(desc=label, total=total, unit=" steps")
        bar.update(done - bar.n)
        if done >= total:
            bar.close()

    return tell
