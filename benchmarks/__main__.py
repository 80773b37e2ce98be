"""Run benchmark suites, by default on one core, and print a Markdown table for each."""

import argparse
import importlib
import os
import platform
from importlib import metadata
from pathlib import Path

SUITES = (
    "answer",
    "leaks",
    "matrices",
    "exact",
    "counts",
    "degrees",
    "triads",
    "sequential",
    "walk",
    "graphs",
    "vectors",
    "fitting",
    "pipelines",
    "sparse",
    "large",
    "pairs",
    "reading",
    "scaling",
    "floors",
    "gpu",
    "device",
)


def _processor() -> str:
    lines = Path("/proc/cpuinfo").read_text("utf-8").splitlines()
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}")
    parser.add_argument("--kato", metavar="FILE", help="the Kato et al. (1990) pollination web")
    parser.add_argument("--brca", metavar="FILE", help="the BRCA mutations that BiRewire ships")
    parser.add_argument("--finches", metavar="FILE", help="Darwin's finches, for the command line")
    parser.add_argument("--webs", metavar="FOLDER", help="webs from the Web of Life, as CSV files")
    parser.add_argument("--kapferer", metavar="FILE", help="Kapferer's tailors, as numbered pairs")
    parser.add_argument("--polblogs", metavar="FILE", help="the political blogs, as an edge list")
    parser.add_argument("--safariland", metavar="FILE", help="the Safariland web, with its counts")
    parser.add_argument("--jobs", default="", metavar="PATTERN", help="the jobs for the gpu suite")
    options = parser.parse_args()
    options.cores = sorted(os.sched_getaffinity(0))
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()!r}")

    # Set before JAX counts the cores. The peers' processes inherit it.
    os.sched_setaffinity(0, options.cores[:1])
    os.environ["JAXSAMP_CACHE_DIR"] = "off"  # so that a first call is one
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # a suite's processes share a GPU
    if "gpu" in options.suites:
        os.environ["JAX_PLATFORMS"] = "cpu"  # it compiles for a device that is not there
    import jax

    print(
        f"{_processor()}, Python {platform.python_version()}, JAX {metadata.version('jax')}, "
        f"device {jax.devices()[0].device_kind}, one core unless a suite says otherwise"
    )
    for name in options.suites or [name for name in SUITES if name not in ("gpu", "device")]:
        print(f"\n## {name}", flush=True)
        importlib.import_module(f"benchmarks.{name}").run(options)


if __name__ == "__main__":
    main()
