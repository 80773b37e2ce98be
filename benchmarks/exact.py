"""Exact draws beside the chains: their time where "auto" picks them, and as the chains' oracle."""

import argparse
import functools
import statistics
from pathlib import Path

import jax
import numpy as np

import jaxsamp as js
from benchmarks import harness

_MILLION = 10**6
_TIMED_DRAWS = 2**15  # the time is linear in them


def run(options: argparse.Namespace) -> None:
    key = jax.random.key(0)
    models = {"finches": js.FixedMargins(*js.datasets.finch_margins())}
    for path in sorted(Path(options.webs).glob("*.csv")) if options.webs else ():
        web = js.read_matrix(path, presence=True, kind="bipartite")
        models[path.stem] = js.FixedMargins.from_matrix(web)
    _compare_times(key, models)
    _compare_means(key, models)


def _compare_means(key: jax.Array, models: dict[str, js.FixedMargins]) -> None:
    scores = []
    reached = 0
    for model in models.values():
        try:
            is_unique = model.sample(key, 1, method="exact").info["unique"]
        except ValueError:
            continue
        reached += 1
        for statistic in () if is_unique else (js.stats.c_score, js.stats.nodf):
            key, first, second = jax.random.split(key, 3)
            exact = js.summarize(first, model, statistic, _TIMED_DRAWS, method="exact")
            chains = js.summarize(second, model, statistic, _TIMED_DRAWS, method="trade")
            if exact.std > 1e-5 * abs(exact.mean):
                error = np.hypot(exact.standard_error, chains.standard_error)
                scores.append((chains.mean - exact.mean) / error)
    harness.header("Matrices in reach", "Means compared", "Their z-scores' spread", "Largest")
    spread = float(np.sqrt(np.mean(np.square(scores))))
    harness.row(f"{reached} of {len(models)}", len(scores), spread, float(np.abs(scores).max()))


def _compare_times(key: jax.Array, models: dict[str, js.FixedMargins]) -> None:
    ratios = {}
    for name, model in models.items():
        info = model.sample(key, 1).info
        if info["method"] != "exact" or info["unique"]:
            continue
        sweeps = next(js.chunks(key, model, _MILLION, 1, method="trade")).info["sweeps"]
        assert sweeps <= info["sweeps"], "the sweeps that exact draws report must be ample"
        draw = functools.partial(model.sample, key, _TIMED_DRAWS)
        exact, chains = harness.race(
            draw, functools.partial(draw, method="trade", sweeps=sweeps), rounds=3
        )
        ratios[name] = exact / chains
    slowest = max(ratios, key=ratios.__getitem__)
    harness.header("Exact draws' time over the chains'", "Matrices", "Least", "Median", "Most")
    spread = np.min(list(ratios.values())), statistics.median(ratios.values()), ratios[slowest]
    harness.row(f"The slowest is {slowest}", f"{len(ratios)} of {len(models)}", *map(float, spread))
