"""The pages of docs/ whose lower part a command writes."""

import os
import platform
import re
from collections.abc import Collection, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

from jaxrel.tables.files import write_text

DOCS = Path(__file__).parent.parent / "docs"
_PACKAGES = ("jax", "openturns", "damocles")
_MACHINE, _EXCEPTION = r"^Measured with (.*)\.$", r"^This table was measured with (.*)\.$"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """In Markdown. Each row is printed as it comes, since it may take minutes."""
    lines = [f"| {' | '.join(headings)} |", "| --- " * len(headings) + "|"]
    for row in rows:
        lines.append(f"| {' | '.join(row)} |")
        print(lines[-1], flush=True)
    return "\n".join(lines)


def rewrite(name: str, command: str, sections: Sequence[str]) -> None:
    page, mark = DOCS / name, f"<!-- Below this line, the page is written by `{command}`. -->"
    write_text(page, "\n\n".join([page.read_text(encoding="utf-8").split(mark)[0] + mark, *sections]) + "\n")


def sections_of(name: str) -> dict[str, str]:
    """What a page holds now under each title."""
    sections = (DOCS / name).read_text(encoding="utf-8").split("\n## ")[1:]
    return {title: text.strip() for title, text in (section.split("\n", 1) for section in sections)}


def machine() -> list[str]:
    """What a timing depends on: the processor, and then the version of each package."""
    details = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    processor = f"{os.cpu_count()} cores of {(name[1] if name else platform.machine()).replace(',', '')}"
    return [processor, *(f"{package} {version(package)}" for package in _PACKAGES)]


def with_one_machine(page: str, tables: dict[str, str], measured: Collection[str], now: list[str]) -> list[str]:
    """The sections of a page of timings, after one line that names the machine `now`.

    `page` is the text as it stands. A table that was not just `measured` ends with a note of whatever differed for it.
    """

    def facts(pattern: str, text: str) -> dict[str, str]:
        found = re.search(pattern, text, re.MULTILINE)
        return {_subject(fact): fact for fact in found[1].split(", ")} if found else {}

    before, sections = facts(_MACHINE, page), [f"Measured with {', '.join(now)}."]
    for title, text in tables.items():
        then = [] if title in measured else (before | facts(_EXCEPTION, text)).values()
        others = [fact for fact in then if fact not in now]
        note = f"\n\nThis table was measured with {', '.join(others)}." if others else ""
        sections.append(f"## {title}\n\n{re.sub(_EXCEPTION, '', text, flags=re.MULTILINE).strip()}{note}")
    return sections


def _subject(fact: str) -> str:
    return fact.split()[0] if fact.split()[0] in _PACKAGES else "processor"


def rewrite_speeds(tables: dict[str, str], measured: Collection[str]) -> None:
    """Write the page of speeds, and keep its last section, which is written by hand."""
    page = "reference/speed.md"
    sections = with_one_machine((DOCS / page).read_text(encoding="utf-8"), tables, measured, machine())
    rewrite(page, "make bench", [*sections, f"## Method\n\n{sections_of(page)['Method']}"])
