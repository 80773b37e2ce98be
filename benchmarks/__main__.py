"""Run benchmark suites on one core, and print a Markdown table for each."""

import argparse
import importlib
import os
import platform
from importlib import metadata

SUITES = ("matrices", "degrees", "sequential", "walk", "graphs", "vectors", "fitting")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()!r}")

    # Set before JAX counts the cores. The peers' processes inherit it.
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax

    print(
        f"Python {platform.python_version()}, JAX {metadata.version('jax')}, "
        f"device {jax.devices()[0].device_kind}, one core"
    )
    for name in options.suites or SUITES:
        print(f"\n## {name}", flush=True)
        importlib.import_module(f"benchmarks.{name}").run(options)


if __name__ == "__main__":
    main()
