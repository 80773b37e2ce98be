"""Timing, tables and R."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import jax

from jaxsamp.core.compilation import programs

ROUNDS = 5


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def race(*works: Callable[[], Any], rounds: int = ROUNDS) -> list[float]:
    """The median seconds of each, after a warm-up. They take turns, so they share any noise."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def forget_programs() -> None:
    jax.clear_caches()
    programs.forget()


def first_call_overhead(work: Callable[[], Any]) -> float:
    """The seconds that a first call spends on tracing and compiling."""
    forget_programs()
    return seconds(work) - seconds(work)


def run_r(script: str, data: str = "") -> str:
    """What an R script prints, given `data` on its standard input."""
    command = ["Rscript", "-e", script]
    return subprocess.run(command, input=data, capture_output=True, text=True, check=True).stdout


def in_new_process(code: str, cores: list[int]) -> tuple[float, float, str]:
    """The wall seconds, peak resident gigabytes and output of some Python on these cores."""
    prelude = f"import os; os.sched_setaffinity(0, {cores})\n"
    # Linux's own high-water mark, since `ru_maxrss` starts from the parent's.
    peak = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", prelude + code + peak], stdout=subprocess.PIPE, text=True, check=True
    )
    *output, kilobytes = done.stdout.splitlines()
    return time.perf_counter() - start, int(kilobytes) * 1024 / 1e9, "\n".join(output)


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
