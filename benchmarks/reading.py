"""The time and the memory of reading a file, at two sizes that are ten times apart."""

import argparse
import functools
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import jaxsamp as js
from benchmarks import harness

_NAMED = {"index": "site", "columns": "species", "values": "count"}


def save(folder: Path, form: str, cells: int) -> Path:
    rows = cells // 200
    ones = np.random.default_rng(0).random((rows, 200)) < 0.3
    table = pd.DataFrame(
        ones * 1, [f"site {i}" for i in range(rows)], [f"sp {j}" for j in range(200)]
    )
    path = folder / ("table.xlsx" if form == "workbook" else "table.csv")
    if form == "long table":
        table.stack().rename_axis(["site", "species"]).rename("count").to_csv(path)
    else:
        (table.to_excel if form == "workbook" else table.to_csv)(path)
    return path


def run(options: argparse.Namespace) -> None:
    harness.header("Form", "Cells", "Seconds", "Peak, MB")
    for form, least in (("wide table", 400_000), ("long table", 20_000), ("workbook", 10_000)):
        for cells in (least, 10 * least):
            with tempfile.TemporaryDirectory() as folder:
                path = save(Path(folder), form, cells)
                read = functools.partial(
                    js.read_matrix, path, **_NAMED if form == "long table" else {}
                )
                (seconds,) = harness.race(read, rounds=3)
                tracemalloc.start()
                read()
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
            harness.row(form, cells, seconds, peak / 1e6)
