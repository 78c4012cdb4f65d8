"""What MkDocs adds to docs/: an API page for each subject, and the files of the checkout that pages link to."""

import ast
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent
LINKED = ("models", "inference", "notebooks")
API = "reference/api.md"

# The title of each API page, and the modules of jaxrel that it covers. A name goes to the longest match.
SUBJECTS = {
    "Distributions": ("probability",),
    "Limit states": ("reliability", "surrogate"),
    "Failure over time": ("crossing",),
    "Design": ("design",),
    "Spectra and processes": ("loads.spectra", "loads.processes", "probability.process"),
    "Stress ranges": ("loads",),
    "Geometries and fracture": ("fracture",),
    "Growth laws and S-N curves": ("growth",),
    "Components": ("assessment",),
    "Acceptable flaws": ("assessment.acceptance", "assessment.deterministic"),
    "Detection and sizing": ("nde",),
    "Inspections": ("assessment.inspection", "assessment.time_to_target", "updating"),
    "Structures": ("structure", "updating.structure_posterior"),
    "Fits to test results": (
        *("nde.pod_fit", "nde.sizing_fit"),
        *("updating.distribution_fit", "updating.fit_growth", "updating.growth_fit"),
    ),
    "Cases and batches": ("cases", "batch", "tables"),
    "Results, plots and errors": ("core", "report"),
}


def _subject_of(module: str) -> str:
    matches = [
        (len(package), title)
        for title, packages in SUBJECTS.items()
        for package in packages
        if f"{module}.".startswith(f"{package}.")
    ]
    if not matches:
        raise ValueError(f"jaxrel.{module} is on no API page. Add it to SUBJECTS in tools/mkdocs_hooks.py.")
    return max(matches)[1]


def _names_by_subject() -> dict[str, list[str]]:
    """The full path of each public name: functions first, then classes, each in the order of the alphabet."""
    found: dict[str, list[tuple[bool, str, str]]] = {title: [] for title in SUBJECTS}
    for node in ast.parse((ROOT / "jaxrel" / "__init__.pyi").read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom) and node.module and node.level:
            found[_subject_of(node.module)] += [(each.name[0].isupper(), each.name, node.module) for each in node.names]
    return {title: [f"jaxrel.{module}.{name}" for _, name, module in sorted(names)] for title, names in found.items()}


def _page_of(title: str) -> str:
    return f"api/{re.sub(r'[^a-z]+', '-', title.lower())}.md"


def on_config(config: Any) -> None:
    """Put the API pages in the navigation, under their index."""
    reference = next(part["Reference"] for part in config.nav if isinstance(part, dict) and "Reference" in part)
    reference[reference.index(API)] = {"Python API": [API, *(f"reference/{_page_of(title)}" for title in SUBJECTS)]}


def on_files(files: Files, config: Any) -> Files:
    for title, paths in _names_by_subject().items():
        text = "\n\n".join([f"# {title}", *(f"::: {path}" for path in paths)])
        files.append(File.generated(config, f"reference/{_page_of(title)}", content=text))
    for folder in LINKED:
        for path in sorted((ROOT / folder).rglob("*")):
            if path.suffix in (".toml", ".csv", ".py", ".ipynb"):
                files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def _index() -> str:
    rows = ["| Subject | Names |", "| --- | --- |"]
    for title, paths in _names_by_subject().items():
        links = ", ".join(f"[`{path.rsplit('.', 1)[1]}`][{path}]" for path in paths)
        rows.append(f"| [{title}]({_page_of(title)}) | {links} |")
    return "\n".join(rows)


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    # The linked folders lie beside docs/ in the checkout, and within it in the site.
    markdown = re.sub(rf"\.\./(?=({'|'.join(LINKED)})/)", "", markdown)
    return markdown.replace("<!-- names -->", _index()) if page.file.src_uri == API else markdown
