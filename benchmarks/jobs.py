"""One large job for each sampler, for the suites that look at an accelerator."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxsamp as js
from jaxsamp.inference.null_tests.named_nulls import NamedNull


class Job(NamedTuple):
    name: str
    model: Any
    num_draws: int
    options: dict[str, Any]
    statistic: Callable[..., Any] | None = None


def _named(name: str, matrix: np.ndarray) -> Any:
    null = NamedNull(name)
    return null.model(null.checked(matrix, None))


def jobs() -> Iterator[Job]:
    rng, key = np.random.default_rng(0), jax.random.key(0)
    forest = js.FixedMargins.from_matrix(rng.random((50, 225)) < 0.4)  # the shape of BCI
    yield Job("Trade, 50 × 225, C-score", forest, 2**15, {"sweeps": 100}, js.stats.c_score)
    yield Job("Switch, 50 × 225", forest, 2**15, {"method": "switch", "sweeps": 100})
    scores = np.random.default_rng(1).normal(size=forest.shape)
    scored = js.FixedMargins.from_matrix(forest.start, log_odds=scores)
    yield Job("Trade with scores, 50 × 225", scored, 2**15, {"sweeps": 100})
    yield Job("Columns, 50 × 225", forest, 2**12, {"method": "columns"})
    sparse, lists = rng.random((300, 2000)) < 0.005, {"method": "edges", "sweeps": 20}
    ties = np.triu(rng.random((1000, 1000)) < 0.006, 1)
    yield Job("Sliced lists, 3,000 ones", js.FixedMargins.from_matrix(sparse), 2**13, lists)
    graph = js.FixedMargins.from_matrix(ties | ties.T, kind="undirected")
    yield Job("Hashed lists, 3,000 edges", graph, 2**11, lists)
    sums = js.datasets.finch_margins()
    yield Job("Exact draws, the finches", js.FixedMargins(*sums), 2**15, {"method": "exact"})
    yield Job("Rao, the finches", js.FixedMargins(*sums), 2**11, {"method": "rao"})
    yield Job("Cell by cell, the finches", js.FixedMargins(*sums), 2**12, {"method": "maxent"})
    yield Job("Independent cells, the finches", js.max_entropy(*sums), 2**17, {})
    yield Job("Loose margins, 50 × 225", js.LooseMargins((50, 225), rows=[90] * 50), 2**12, {})
    chosen = js.LooseMargins((50, 225), rows=[90] * 50, log_odds=scores)
    yield Job("Loose margins with scores", chosen, 2**12, {})
    nearest = js.max_entropy(forest.rows, forest.cols, log_odds=scores)
    yield Job("Independent cells with scores, 50 × 225", nearest, 2**12, {})

    web = np.random.default_rng(2).lognormal(-1, 2, (15, 30)).astype(int)
    reads = np.random.default_rng(3).lognormal(7, 2, (15, 30)).astype(int)
    arcs = (np.random.default_rng(4).random((60, 60)) < 0.08) & ~np.eye(60, dtype=bool)
    yield Job(
        "Patefield, 15 × 30, modularity", _named("patefield", web), 2**13, {}, js.stats.modularity
    )
    yield Job("Patefield, millions of reads", _named("patefield", reads), 2**13, {})
    yield Job("Vaznull, 15 × 30", _named("vaznull", web), 2**13, {})
    yield Job("Shuffle, 15 × 30", _named("shuffle", web), 2**13, {})
    yield Job("Proportional, 15 × 30", _named("proportional", web > 0), 2**13, {})
    yield Job("Dyad census, 60 nodes", _named("dyad_census", arcs), 2**13, {})
    yield Job("Reciprocity, 60 nodes", _named("reciprocity", arcs), 2**11, {"sweeps": 20})

    closure = js.ERGM(50, "edges + gwesp(0.5, fixed=TRUE)", [-3, 0.4])
    yield Job("Gibbs, 50 nodes, gwesp", closure, 2**14, {"method": "gibbs", "sweeps": 20})
    yield Job("Metropolis, the same", closure, 2**14, {"method": "metropolis", "sweeps": 20})
    exact = {"method": "cftp"}
    yield Job("Exact, 50 nodes, gwesp", closure.with_coef([-3, 0.02]), 2**14, exact)
    yield Job(
        "Exact, 50 nodes, triangle", js.ERGM(50, "edges + triangle", [-3, 0.05]), 2**14, exact
    )
    net = js.BiasedNet(25, 0.125, sibling=0.05)
    yield Job("Biased net, 25 nodes", net, 2**14, {"method": "gibbs", "sweeps": 20})
    yield Job("Biased net, exact", net, 2**14, exact)

    for method in ("gamrot", "table", "gaussian", "poisson"):
        bits = js.CorrelatedBinary.fit(key, *js.datasets.gamrot_moments(), method=method)
        yield Job(f"Four bits, {method}", bits, 2**20, {})
