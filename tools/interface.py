"""List all that users rely on, one fact a line. Run it to add what is new to the list that the tests hold us to."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

import jaxrel as rel
from jaxrel.cases.json_schema import json_schema
from jaxrel.cli.main import app
from jaxrel.core.results import Result
from jaxrel.probability.marginal import Marginal
from jaxrel.tables.files import write_text

ROOT = Path(__file__).parent.parent
LIST = ROOT / "tests" / "released" / "interface.txt"
# Like results, these are exported to annotate with. Users do not build them, so their constructors are not pinned.
RETURNED = (rel.BatchResult, rel.Case, rel.CaseResult, rel.Marginal, rel.Process, rel.Rainflow, rel.System)


def _parameters(thing: Any) -> Iterator[str]:
    if thing in RETURNED or (inspect.isclass(thing) and issubclass(thing, Result)):
        return
    if inspect.isclass(thing) and issubclass(thing, Marginal):
        yield from thing.keywords()
    elif (
        callable(thing) and thing is not rel.Parameter and not (inspect.isclass(thing) and issubclass(thing, Exception))
    ):
        parameters = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing).parameters.values()
        for place, each in enumerate(each for each in parameters if each.name != "self"):
            place_given = f"@{place}" if each.kind == each.POSITIONAL_OR_KEYWORD else ""
            is_plain = isinstance(each.default, str | int | float | tuple | None)
            yield each.name + place_given + (f"={each.default!r}" if is_plain else "")


def _python() -> Iterator[str]:
    for name in rel.__all__:
        yield " ".join(["python", name, *_parameters(getattr(rel, name))])
    # A field of a result is public once the manual names it.
    pages = sorted((ROOT / "docs").rglob("*.md"))
    manual = " ".join(page.read_text(encoding="utf-8") for page in pages if page.parent.name != "theory")
    documented = set(re.findall(r"[`.](\w+)[`(]", manual))
    results: list[Any] = [Result, rel.CaseResult]
    for cls in results:
        results += cls.__subclasses__()
        if cls.__module__.startswith("jaxrel") and not cls.__name__.startswith("_"):
            own = [item for base in cls.__mro__ if base is not Result for item in vars(base).items()]
            figures = [name for name, value in own if isinstance(value, property) and name[0] != "_"]
            names = [*(field.name for field in dataclasses.fields(cls)), *figures]
            yield " ".join(["result", cls.__name__, *(name for name in names if name in documented)])


def _commands(command: Any, name: str) -> Iterator[str]:
    flags = (flag for option in command.params for flag in (*option.opts, *option.secondary_opts))
    yield " ".join(["command", name, *flags])
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name}.{word}")


def _tables(schema: Any, name: str) -> Iterator[str]:
    if isinstance(schema, list):
        for item in schema:
            yield from _tables(item, name)
    elif isinstance(schema, dict):
        keys = schema.get("properties", {})
        words = [
            keys[key]["enum"][0] for key in ("kind", "distribution") if len(keys.get(key, {}).get("enum", ())) == 1
        ]
        if keys:
            choices = (f"{key}={word}" for key, inner in keys.items() for word in inner.get("enum", ()))
            yield " ".join(["case", name := ":".join([name, *map(str, words)]), *keys, *choices])
        for key, inner in keys.items():
            yield from _tables(inner, f"{name}.{key}")
        for key, inner in schema.get("definitions", {}).items():
            yield from _tables(inner, key)
        yield from _tables(
            [inner for key, inner in schema.items() if key not in ("properties", "definitions", "if")], name
        )


def as_facts(lines: list[str]) -> set[tuple[str, ...]]:
    rows = [line.split() for line in lines]
    facts = {(kind, name, word) for kind, name, *words in rows for word in ("", *words)}
    # An argument with a default is also that argument, so one that was required may become optional.
    return facts | {(kind, name, word.split("=")[0]) for kind, name, word in facts if kind == "python"}


def current() -> list[str]:
    return sorted({*_python(), *_commands(typer.main.get_command(app), "jaxrel"), *_tables(json_schema(), "top")})


def released() -> list[str]:
    return LIST.read_text(encoding="utf-8").splitlines() if LIST.exists() else []


if __name__ == "__main__":
    if lost := as_facts(released()) - as_facts(current()):
        raise SystemExit(f"These were released, and must keep working: {sorted(lost)}")
    write_text(LIST, "\n".join(current()) + "\n")
