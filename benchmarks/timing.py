"""Timing jobs side by side."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax

Job = Callable[[], Any]


class Row(NamedTuple):
    job: str
    ours: str
    theirs: str
    ratio: float
    target: str = ""


def once(job: Job) -> float:
    start = time.perf_counter()
    jax.block_until_ready(job())
    return time.perf_counter() - start


def warm(*jobs: Job, rounds: int = 15) -> list[float]:
    """The median time of each job. They take turns, so that a busy moment slows them alike."""
    repeats = []
    for job in jobs:
        once(job)
        repeats.append(min(20, 1 + int(0.03 / once(job))))
    times = [
        [statistics.median(once(job) for _ in range(count)) for job, count in zip(jobs, repeats, strict=True)]
        for _ in range(rounds)
    ]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def speed_up(job: str, ours: float, theirs: float, peer: str, target: str = "") -> Row:
    return Row(job, duration(ours), f"{duration(theirs)}, {peer}", theirs / ours, target)


def require(condition: Any, what: str) -> None:
    if not condition:
        raise SystemExit(f"A wrong answer makes the timing meaningless: {what}")
