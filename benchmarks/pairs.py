"""Exact tests of all pairs of BRCA's genes, from the start of the process."""

import argparse
import os
import tempfile

from benchmarks import harness

_TEST = """
import jax, jaxsamp as js
genes = js.read_matrix({path!r}).T
result = js.pair_test(jax.random.key(0), genes, fixed={fixed!r})
result.to_pandas(most=1000)
print(result.num_tests)
"""


def run(options: argparse.Namespace) -> None:
    if options.brca is None:
        print("Skipped, as --brca was not given.")
        return
    harness.header("Null", "Run", "Pairs", "Whole process, s", "Peak, GB")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["JAXSAMP_CACHE_DIR"] = cache
        for fixed, run in (("expected", "first"), ("expected", "later"), ("rows", "any")):
            code = _TEST.format(path=options.brca, fixed=fixed)
            wall, peak, count = harness.in_new_process(code, options.cores[:1])
            harness.row(fixed, run, int(count), wall, peak)
    os.environ["JAXSAMP_CACHE_DIR"] = "off"
