"""The cases that `jaxrel init` writes. The tables of a shipped case lie in a folder of its name, beside it."""

import os
from pathlib import Path

from jaxrel.core.errors import ModelError
from jaxrel.tables.files import write_text

_PACKAGE = Path(__file__).parent.parent
_COMMENTED = _PACKAGE / "cli" / "example.toml"
# A wheel holds the models within the package, and a checkout beside it.
_MODELS = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _MODELS.glob("*.toml"))


def write_example(path: Path) -> list[Path]:
    """The shipped case that has the name of `path`, or else the commented one. Returns the files, the case first."""
    name = path.stem.lower()
    sources = {path: _COMMENTED}
    if name in shipped_names():
        tables = sorted((_MODELS / name).glob("*.csv"))
        sources = {path: _MODELS / f"{name}.toml"} | {path.parent / name / table.name: table for table in tables}
    for target in sources:
        if os.path.lexists(target):
            raise ModelError(f"{target}: already exists, and is left as it is. Choose another name or folder.")
    if len(sources) > 1:
        (path.parent / name).mkdir(exist_ok=True)
    for target, source in reversed(sources.items()):  # so that a case never stands without its tables
        write_text(target, source.read_text(encoding="utf-8"))
    return list(sources)
