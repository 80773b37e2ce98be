"""Random digraphs with their triad census, beside igraph's rewiring and census."""

import argparse

import igraph
import jax
import numpy as np

import jaxsamp as js
from benchmarks import harness

_OUR_DRAWS = 256
_THEIR_DRAWS = 4


def run(options: argparse.Namespace) -> None:
    if options.polblogs is None:
        print("This suite is skipped, as --polblogs was not given.")
        return
    blogs = js.read_matrix(options.polblogs, kind="directed", presence=True)
    null = js.FixedMargins.from_matrix(blogs)
    igraph.set_random_number_generator(None)  # its C generator, much faster than the default
    graph = igraph.Graph(blogs.shape[0], np.argwhere(np.asarray(blogs)).tolist(), directed=True)

    def ours() -> js.Draws:
        return null.sample(jax.random.key(0), _OUR_DRAWS, statistic=js.stats.triad_census)

    def theirs() -> None:
        for _ in range(_THEIR_DRAWS):
            copy = graph.copy()
            copy.rewire()
            copy.triad_census()

    our_time, their_time = harness.race(ours, theirs, rounds=3)
    our_time /= _OUR_DRAWS
    their_time /= _THEIR_DRAWS
    harness.header("Case", "Ours, s a draw", "igraph, s a draw", "Ratio")
    harness.row("polblogs", our_time, their_time, harness.ratio(their_time, our_time))
