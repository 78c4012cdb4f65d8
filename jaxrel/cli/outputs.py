"""Checking a file that a command is to write, so that a bad name is refused before the work and not after it."""

import os
from collections.abc import Iterable
from pathlib import Path

from jaxrel.cli.messages import writing
from jaxrel.core.errors import ModelError


def check_output(
    path: Path,
    what: str,
    inputs: Iterable[Path],
    *,
    is_suitable: bool,
    endings: str,
    whose: str = "an input of the case",
) -> None:
    """Refuse a `path` for a report, a chart or a plot (`what`) that is an input, is unsuitable or cannot be written.

    For the messages, `endings` lists the suitable suffixes, and `whose` says what the `inputs` are.
    """
    with writing(path):
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise ModelError(f"{path}: is {whose}, and the {what} would overwrite it. Choose another name.")
        if path.is_dir() or not is_suitable:
            raise ModelError(f"{path}: is not a place for a {what}. Give a file name that ends in {endings}.")
        if not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ModelError(f"{path}: cannot be written: its folder is missing or read-only.")
