"""Running a case for the command: steps are counted, each result is shown at once, and Ctrl-C acts at once."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import typer

from jaxrel.cases import summary
from jaxrel.cases.case import Case
from jaxrel.cases.run import CaseResult, results_so_far, steps_of
from jaxrel.cli.messages import INTERRUPTED, tell
from jaxrel.core.errors import printable

T = TypeVar("T")


def interruptibly(work: Callable[[], T]) -> T:
    """Python hears Ctrl-C only between two calls, and one that compiles takes seconds. So another thread works."""
    executor = ThreadPoolExecutor(1)
    try:
        return executor.submit(work).result()
    except KeyboardInterrupt:
        tell("Interrupted. What was finished is shown above, and no further file was written.")
        raise typer.Exit(INTERRUPTED) from None
    finally:
        executor.shutdown(wait=False)


def run_and_show(case: Case, *, on_standard_error: bool) -> CaseResult:
    steps, shown = list(steps_of(case)), set[str]()

    def count(step: str) -> None:
        tell(f"[{steps.index(step) + 1}/{len(steps)}] {step}..." if step in steps else f"      {step}...")

    def show(text: str) -> None:
        print(text, end="\n\n", file=sys.stderr if on_standard_error else sys.stdout, flush=True)

    for result in results_so_far(case, count):
        if not shown:
            show(printable(case.title))
            shown.add("")
        for heading, table in summary.result_sections(result).items():
            if table and heading not in shown:
                show(summary.section_text(heading, table))
                shown.add(heading)
    show(summary.answer_text(result))
    return result
