"""For the owner of a GPU: check the samplers' laws on JAX's default device, and then time them.

It needs only the `test` extra.
"""

import argparse
import functools
import os
import subprocess
import sys
import warnings
from pathlib import Path

import jax

from benchmarks import harness
from benchmarks.jobs import jobs

_LAWS = Path(__file__).parents[1] / "tests" / "accelerator" / "test_laws.py"


def run(options: argparse.Namespace) -> None:
    os.sched_setaffinity(0, options.cores)
    command = [sys.executable, "-m", "pytest", "-q", "-m", "slow or not slow", str(_LAWS)]
    if subprocess.run(command, check=False).returncode:
        sys.exit("A law failed on this device, so its times would mean nothing. Please report it.")

    warnings.filterwarnings("ignore", "sweeps=.* is too few")  # they are set, so as to compare
    harness.header("Job", "Draws", "Sweeps", "First call, s", "Later, s", "Draws/s")
    for name, model, count, given, statistic in jobs():
        draw = functools.partial(
            model.sample, jax.random.key(0), count, statistic=statistic, **given
        )
        first, later = harness.seconds(draw), harness.seconds(draw)
        harness.row(name, count, given.get("sweeps", ""), first, later, count / later)
