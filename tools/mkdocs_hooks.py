"""What MkDocs adds to docs/: the public names on the API page, and the files of the checkout that pages link to."""

import ast
import re
from itertools import groupby
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent
LINKED = ("models", "inference", "notebooks")


def on_files(files: Files, config: Any) -> Files:
    for folder in LINKED:
        for path in sorted((ROOT / folder).rglob("*")):
            if path.suffix in (".toml", ".csv", ".py", ".ipynb"):
                files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def _names() -> str:
    lines = []
    stub = ast.parse((ROOT / "jaxrel" / "__init__.pyi").read_text(encoding="utf-8"))
    modules = {
        node.module: [each.name for each in node.names] for node in stub.body if isinstance(node, ast.ImportFrom)
    }
    for layer, group in groupby(modules, lambda module: module.split(".")[0]):
        lines.append(f"## {'Detection and sizing' if layer == 'nde' else layer.capitalize()}")
        lines += [f"::: jaxrel.{module}.{name}" for module in group for name in modules[module]]
    return "\n\n".join(lines)


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(rf"\.\./(?=({'|'.join(LINKED)})/)", "", markdown).replace("<!-- names -->", _names())
