"""Timing, tables and R."""

import statistics
import subprocess
import time
from collections.abc import Callable
from typing import Any

import jax

ROUNDS = 5


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def race(*works: Callable[[], Any], rounds: int = ROUNDS) -> list[float]:
    """The median seconds of each, after a warm-up. They take turns, so they share any noise."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def first_call_overhead(work: Callable[[], Any]) -> float:
    """The seconds that a first call spends on tracing and compiling."""
    jax.clear_caches()
    return seconds(work) - seconds(work)


def run_r(script: str, data: str = "") -> str:
    """What an R script prints, given `data` on its standard input."""
    command = ["Rscript", "-e", script]
    return subprocess.run(command, input=data, capture_output=True, text=True, check=True).stdout


def header(*columns: str) -> None:
    print()
    row(*columns)
    row(*("---" for _ in columns))


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(_show, cells)) + " |", flush=True)


def ratio(ours: float, theirs: float) -> str:
    return f"{_show(ours / theirs)}×"


def _show(cell: Any) -> str:
    if isinstance(cell, float):
        rounded = float(f"{cell:.3g}")
        return f"{rounded:,.0f}" if rounded >= 1000 else f"{rounded:.3g}"
    return f"{cell:,}" if isinstance(cell, int) else str(cell)
