"""Write docs/reference/case-format.md from the schema of case files."""

import json
from collections.abc import Iterator
from pathlib import Path

import jaxrel as rel
from jaxrel.cases.json_schema import Schema, json_schema
from jaxrel.tables.files import write_text

PAGE = Path(__file__).parent.parent / "docs" / "reference/case-format.md"
HEAD = """# The case format

<!-- This page is written by `make case-format`. -->

Every key that a case may have. [Cases and the command](../how-to/cases.md) says what they mean.
A key in **bold** is always required, and `=` gives a default. A key with no note is a number, and one marked ~ may be
[a distribution](#marginal).

For completion and checks in an editor, run `jaxrel schema > jaxrel.schema.json`. Editors that use Taplo then take
`#:schema ./jaxrel.schema.json` as the first line of a case. The schema knows each word in its usual spelling only, and
no rule between keys, so `jaxrel check` has the last word.
"""
WORDS = {"string": "text", "integer": "whole number", "boolean": "true or false", "object": "table", "number": ""}


def note(schema: Schema) -> str:
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return f"[{name}](#{name.lower()})"
    if "anyOf" in schema:
        if len(schema["anyOf"]) > 2:
            return f"~, or {note(schema['anyOf'][-1])}"
        return "~" if schema["anyOf"][0]["type"] == "number" else " or ".join(map(note, schema["anyOf"]))
    if "enum" in schema:
        return ", ".join(schema["enum"])
    if isinstance(schema["type"], list):
        return "name or number" if "string" in schema["type"] else "number or list"
    if schema["type"] == "array":
        return f"list of {note(schema['items']) or 'numbers'}"
    return f"[{schema['title']}](#other-tables)" if "properties" in schema else WORDS[schema["type"]]


def keys(table: Schema, *left_out: str) -> str:
    cells = []
    for key, schema in table["properties"].items():
        if key not in left_out:
            name, about = f"**`{key}`**" if key in table["required"] else f"`{key}`", note(schema)
            default = f" = {json.dumps(schema['default'])}" if "default" in schema else ""
            cells.append(name + (about if about in ("", "~") else f" ({about})") + default)
    return "; ".join(cells)


def tables_in(schema: Schema) -> Iterator[Schema]:
    """Those with no kind, at any depth."""
    for inner in [*schema.get("properties", {}).values(), *schema.get("anyOf", []), schema.get("items", {})]:
        if "properties" in inner and not {"kind", "distribution"} & {*inner["required"]}:
            yield inner
        yield from tables_in(inner) if inner else ()


def page() -> str:
    schema = json_schema()
    lines, plain, others = [HEAD, "## The top level\n", "| Table | Keys |\n| --- | --- |"], [], {}
    for key, value in schema["properties"].items():
        table = value.get("items", value)
        if "properties" in table:
            lines.append(f"| `{f'[[{key}]]' if 'items' in value else f'[{key}]'}` | {keys(table)} |")
            others |= {inner["title"]: inner for inner in tables_in(table)}
            plain.append(key)
    lines.insert(3, f"| Before any table | {keys(schema, *plain)} |")
    for name, family in sorted(schema["definitions"].items()):
        word = family["anyOf"][0]["required"][0]
        lines += [f"\n## {name}\n", f"| `{word}` | In Python | Keys |\n| --- | --- | --- |"]
        for kind in family["anyOf"]:
            python = f"`{kind['title']}`" if kind["title"] in rel.__all__ else ""
            lines.append(f"| `{kind['properties'][word]['enum'][0]}` | {python} | {keys(kind, word, 'shared')} |")
        if word == "distribution":
            lines.append(
                "\nEach also takes `shared`, a name. "
                "[These sets of keys](../how-to/reliability.md#distributions) go together."
            )
        others |= {inner["title"]: inner for inner in tables_in(family)}
    lines += ["\n## Other tables\n", "| Table | Keys |\n| --- | --- |"]
    return "\n".join([*lines, *(f"| {name} | {keys(table)} |" for name, table in sorted(others.items()))]) + "\n"


if __name__ == "__main__":
    write_text(PAGE, page())
