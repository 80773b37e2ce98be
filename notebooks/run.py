"""Execute the notebooks: at full size, saving their outputs, or with --quick as a check."""

import argparse
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(path: Path, save: bool) -> str:
    notebook = nbformat.read(path, as_version=4)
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
    os.environ["JAXSAMP_QUICK"] = "1" if options.quick else ""
    paths = options.paths or sorted(Path(__file__).parent.glob("*.ipynb"))
    with ThreadPoolExecutor(2) as pool:
        for line in pool.map(lambda path: execute(path, not options.quick), paths):
            print(line, flush=True)


if __name__ == "__main__":
    main()
