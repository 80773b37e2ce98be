"""Execute the notebooks: at full size, saving their outputs, or with --quick as a check.

A cell's metadata says how --quick reduces it. `{"quick": {"replace": {"n = 500": "n = 5"}}}`
replaces text, which must occur in the cell exactly once.
"""

import argparse
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode


def quick_source(cell: NotebookNode, place: str) -> str:
    """Return a cell's source at its reduced size. `place` names the cell in an error."""
    changes = cell.metadata.get("quick", {"replace": {}})
    source: str = cell.source
    for full, reduced in changes["replace"].items():
        # The text must not end within a name or a number: "n = 500" is not in "n = 5000".
        ending = r"(?!\w)" if re.search(r"\w$", full) else ""
        pieces = re.split(re.escape(full) + ending, source)
        if len(pieces) != 2:
            raise ValueError(
                f"{place}: --quick replaces {full!r}, which occurs {len(pieces) - 1} times and not "
                "once. Update the cell's `quick` metadata."
            )
        source = reduced.join(pieces)
    return source


def load(path: Path, quick: bool) -> NotebookNode:
    """Read a notebook, and reduce its cells if `quick` is set."""
    notebook: NotebookNode = nbformat.read(path, as_version=4)
    if quick:
        for number, cell in enumerate(notebook.cells, 1):
            cell.source = quick_source(cell, f"{path.name}, cell {number}")
    return notebook


def execute(path: Path, notebook: NotebookNode, save: bool) -> str:
    NotebookClient(notebook, timeout=1800, record_timing=False, coalesce_streams=True).execute()
    for cell in notebook.cells:
        if "outputs" in cell:  # a progress bar leaves blanks behind
            cell.outputs = [each for each in cell.outputs if each.get("text", "kept").strip()]
    if save:
        nbformat.write(notebook, path)
    return f"{path.name} ran"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="default: all of them")
    parser.add_argument("--quick", action="store_true", help="reduced size, and nothing is saved")
    options = parser.parse_args()
    paths = options.paths or sorted(Path(__file__).parent.glob("*.ipynb"))
    notebooks = {path: load(path, options.quick) for path in paths}
    with ThreadPoolExecutor(2) as pool:
        for line in pool.map(lambda path: execute(path, notebooks[path], not options.quick), paths):
            print(line, flush=True)


if __name__ == "__main__":
    main()
