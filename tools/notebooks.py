"""Run the notebooks. With JAXREL_NOTEBOOKS=small, the cells that are tagged `costly` are left out."""

import argparse
import os
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

from jaxrel.tables.files import write_text

FOLDER = Path(__file__).parent.parent / "notebooks"


def run(path: Path, is_small: bool, save: bool) -> None:
    notebook, before = nbformat.read(path, as_version=4), os.times()
    if is_small:
        notebook.cells = [cell for cell in notebook.cells if "costly" not in cell.metadata.get("tags", ())]
    with tempfile.TemporaryDirectory() as folder:  # the kernel then needs no port
        config = Config(KernelManager={"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {})
        resources = {"metadata": {"path": path.parent}}
        NotebookClient(notebook, config=config, record_timing=False, resources=resources).execute()
    after = os.times()
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    print(f"{path.name}: {seconds:.0f} s of CPU", flush=True)
    if save:
        for cell in (cell for cell in notebook.cells if "outputs" in cell):  # a warning holds this machine's paths
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        write_text(path, nbformat.writes(notebook) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="by default, all")
    parser.add_argument("--save", action="store_true", help="store the outputs in the notebooks")
    arguments, size = parser.parse_args(), os.environ.get("JAXREL_NOTEBOOKS") or "full"
    if size not in ("small", "full") or (size == "small" and arguments.save):
        parser.error('JAXREL_NOTEBOOKS must be "small" or "full", and only a full run is saved.')
    if size == "small":  # nearly all the time is compilation, and this shortens it
        os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    for path in arguments.paths or sorted(FOLDER.glob("*.ipynb")):
        run(path, size == "small", arguments.save)
