"""Numbered cases that cross the samplers' options, each with the law that it should follow.

A case is the text of a call, so what a failure prints is what ran. A new model or method is an
entry in `SETTINGS`; a new term, statistic or refusal is an entry in the table of that name.
"""

import dataclasses
import functools
import zlib
from collections.abc import Callable
from typing import NamedTuple

import graph_laws
import named_laws
import numpy as np
import plain_spaces
import scored_laws
from plain_spaces import Space, capped_sums, kept_sums, kept_total
from rare_structures import groups_of, pick, random_data

KINDS = ("bipartite", "directed", "undirected")
TURNS_IN_SERIES = 16  # that share their costly choices. The last two are large


class Source(str):
    """Text that goes into a call as it is."""


def _source(value):
    if isinstance(value, Source):
        return value
    if not isinstance(value, np.ndarray):
        return repr(value)
    if value.dtype != bool:
        return f"np.array({value.tolist()})"
    if value.size <= 100:
        return f"np.array({value.astype(int).tolist()}, bool)"
    if value.mean() > 0.5:
        return f"~{_source(~value)}"
    return (
        f"np.isin(np.arange({value.size}), {np.flatnonzero(value).tolist()}).reshape{value.shape}"
    )


def call(function, *arguments, **keywords):
    """Write out a call. Keywords that are None are left out."""
    named = [f"{name}={_source(value)}" for name, value in keywords.items() if value is not None]
    return Source(f"{function}({', '.join([*map(_source, arguments), *named])})")


@dataclasses.dataclass
class Case:
    """A model, the options of its `sample`, and what is true of its draws."""

    model: Source
    options: dict
    space: Space
    tags: dict[str, str]  # what was crossed, for the tables below and for the report
    law: Callable | None = lambda states: np.ones(len(states))  # None if it is only approximate
    chances: np.ndarray | None = None  # of the cells, if they are independent
    lists: bool = False  # whether the draws are edge lists
    kernel: str | None = None  # of the edge lists, in place of the library's choice
    statistic: Source | None = None
    plain_statistic: Callable | None = None

    @functools.cached_property
    def states(self):
        """Every matrix of the space, or None if there are too many."""
        return self.space.members() if self.tags["size"] == "small" else None


class Turn(NamedTuple):
    """The random choices for one case."""

    rng: np.random.Generator
    # This one makes the choices that need another program. It is the same throughout a series, and
    # for every seed, so that the time to compile is small and steady.
    costly: np.random.Generator
    is_large: bool


def _shape(rng, kind, least, most):
    rows, cols = rng.integers(least, most + 1, 2).tolist()
    return (rows, cols) if kind == "bipartite" else (rows, rows)


def _padded_shape(turn, kind):
    """Choose any shape, for a sampler whose programs serve many."""
    if turn.is_large:
        return _shape(turn.costly, kind, *pick(turn.costly, [(17, 32), (200, 200)]))
    least = 1 if turn.rng.random() < 0.1 else 4
    return _shape(turn.rng, kind, least, 6 if kind == "bipartite" else 7)


def _lasting_shape(turn, kind):
    """Choose a shape for the whole series."""
    return _shape(turn.costly, kind, *((9, 12) if turn.is_large else (5, 6)))


def line_sums(matrix, row_groups, col_groups):
    """Return each row's sums within the groups of columns, and each column's within the rows'."""
    rows, cols = map(np.arange, matrix.shape)
    return [kept_sums(matrix, rows, col_groups), kept_sums(matrix, row_groups, cols)]


def _scores(turn, matrix, kind, wanted):
    """Return the keywords that give a model scores, and the law of its states."""
    if not wanted:
        return {}, lambda states: np.ones(len(states))
    scores = scored_laws.random_scores(matrix.shape, kind, turn.rng.integers(2**31)).round(1)
    if turn.rng.random() < 0.3:  # a few are infinite, and agree with the matrix
        is_held = (abs(scores) > 1.5) & (kind == "bipartite" or ~np.eye(len(matrix), dtype=bool))
        scores = np.where(is_held, np.where(matrix, np.inf, -np.inf), scores)
    text = Source(_source(scores).replace("inf", "np.inf"))
    return {"log_odds": text}, lambda states: scored_laws.law_of(states, scores, kind)


def _holds_cells(scores):
    return {"holds cells": "yes"} if "inf" in scores.get("log_odds", "") else {}


def fixed_margins(turn, kind, method, kernel=None, scores=None):
    rng = turn.rng
    is_padded = method not in ("rao", "maxent", "columns")
    shape = _padded_shape(turn, kind) if is_padded else _lasting_shape(turn, kind)
    data = random_data(rng, shape, kind, takes_strata=True)
    matrix = data.matrix
    strata = data.strata

    sources = ["matrix", "sparse matrix"]
    if not strata:
        sources.append("sums")
    log_odds, law = _scores(turn, matrix, kind, scores)
    if not (strata or data.masks or scores):
        sources.append("edge list")
    source = pick(rng, sources)
    if source == "sums":
        sums = [matrix.sum(1)] if kind == "undirected" else [matrix.sum(1), matrix.sum(0)]
        model = call("js.FixedMargins", *sums, kind=kind, **data.masks, **log_odds)
    elif source == "edge list":
        pairs = np.argwhere(np.triu(matrix) if kind == "undirected" else matrix)
        model = call("js.FixedMargins.from_edges", rng.permutation(pairs), shape, kind=kind)
    else:
        given = matrix if source == "matrix" else call("sparse.csr_array", matrix)
        model = call(
            "js.FixedMargins.from_matrix", given, kind=kind, **data.masks, **strata, **log_odds
        )

    options = {"method": method, "form": pick(rng, [None, None, "matrix", "edges"])}
    is_plain = kind == "bipartite" and not (strata or data.masks or scores or turn.is_large)
    if method == "auto" and is_plain and matrix.sum() % 2:
        options["method"] = "exact"
    if method == "maxent" and kind != "undirected":
        options["order"] = pick(rng, ["rows", "certain", "uncertain"])
    if method == "rao":
        options["variant"] = pick(turn.costly, ["III", "II", "I"])
    lists = options["form"] == "edges" or (options["form"] is None and source == "edge list")
    space = Space.of(shape, kind, line_sums(matrix, *groups_of(shape, kind, strata)), **data.masks)
    tags = data.tags | {
        "made from": source,
        "scores": scores or "none",
        **_holds_cells(log_odds),
        "form": "edges" if lists else "matrix",
    }
    case = Case(model, options, space, tags, law, lists=lists, kernel=kernel)
    return dataclasses.replace(case, law=None) if method == "rao" else case


def loose_margins(turn, kind, method, scores=None):
    rng = turn.rng
    shape = _padded_shape(turn, kind) if turn.is_large else _shape(rng, kind, 2, 5)
    data = random_data(rng, shape, kind, takes_strata=True)
    matrix = data.matrix
    strata = data.strata
    fixed = pick(rng, ["rows", "columns", "total"])
    groups = groups_of(shape, kind, strata)
    by_row, by_column = line_sums(matrix, *groups)
    keyword, values, sums = {
        "rows": ("rows", matrix.sum(1), by_row),
        "columns": ("cols", matrix.sum(0), by_column),
        "total": ("total", int(matrix.sum()), kept_sums(matrix, *groups)),
    }[fixed]
    log_odds, law = _scores(turn, matrix, kind, scores)
    if strata or rng.random() < 0.5:
        keywords = data.masks | strata | log_odds
        model = call("js.LooseMargins.from_matrix", matrix, fixed=fixed, kind=kind, **keywords)
    else:
        model = call(
            "js.LooseMargins", shape, kind=kind, **{keyword: values}, **data.masks, **log_odds
        )
    tags = data.tags | {"fixed": fixed, "scores": scores or "none"}
    return Case(model, {"method": method}, Space.of(shape, kind, [sums], **data.masks), tags, law)


def max_entropy(turn, kind, method, scores=None):
    shape = _shape(turn.costly, kind, 4, 5)  # the oracle lists the matrices, so none is large
    data = random_data(turn.rng, shape, kind, masks=["allowed"])
    matrix = data.matrix
    margins = [matrix.sum(1)] if kind == "undirected" else [matrix.sum(1), matrix.sum(0)]
    prior = (
        scored_laws.random_scores(shape, kind, turn.rng.integers(2**31)).round(1)
        if scores
        else None
    )
    model = call("js.max_entropy", *margins, kind=kind, log_odds=prior, **data.masks)

    # Chances can be halves, so an undirected graph's cell is forced only if the digraph's is.
    sums = line_sums(matrix, *groups_of(shape, kind, {}))
    exact = Space.of(shape, kind, sums, **data.masks)._replace(symmetric=False)
    chances = plain_spaces.greatest_entropy(exact.members(), prior)
    space = Space(chances == 1, chances > 0, kind == "undirected", [])

    def law(states):
        factors = np.where(states, chances, 1 - chances).prod((1, 2))
        return factors**0.5 if kind == "undirected" else factors

    return Case(model, {"method": method}, space, data.tags, law, chances)


class PlainGraphs(NamedTuple):
    """Some graphs, as (graph, row, column) integers, in the forms that the terms are defined on."""

    ties: np.ndarray  # with an undirected tie once
    links: np.ndarray  # without loops
    covariate: np.ndarray

    @property
    def partners(self):
        return self.links @ self.links

    @property
    def one_way(self):
        return self.links * (1 - self.links.mT)


def _pairs(degrees):
    return degrees * (degrees - 1) // 2


# A term's source, and the parts that its statistic adds up. The covariate is put in for `{}`.
TERMS = {
    "edges()": lambda y: y.ties,
    "edgecov({})": lambda y: y.ties * y.covariate,
    "kstar(2)": lambda y: _pairs(y.links.sum(2)),
    "b1star(2)": lambda y: _pairs(y.links.sum(2)),
    "istar(2)": lambda y: _pairs(y.links.sum(1)),
    "degree(1)": lambda y: y.links.sum(2) == 1,
    "b2degree(1)": lambda y: y.links.sum(1) == 1,
    "altkstar(2)": lambda y: 4 * (0.5 ** y.links.sum(2) + y.links.sum(2) / 2 - 1),
    "idegrange(1, 3)": lambda y: np.isin(y.links.sum(1), (1, 2)),
    "triadcensus('030C')": lambda y: y.one_way.mT * (y.one_way @ y.one_way) / 3,
    "mutual()": lambda y: y.links * y.links.mT / 2,
    "triangle()": lambda y: y.links * y.partners / 6,
    "ttriple()": lambda y: y.links * y.partners,
    "ctriple()": lambda y: y.links.mT * y.partners / 3,
    "gwesp(0.5)": lambda y: y.ties * y.links * np.exp(0.5) * (1 - (1 - np.exp(-0.5)) ** y.partners),
}
TERM_LISTS = {
    "bipartite": [["b1star(2)"], ["b2degree(1)"]],
    "directed": [
        ["mutual()", "ttriple()"],
        ["ctriple()", "istar(2)"],
        ["gwesp(0.5)"],
        ["triadcensus('030C')", "idegrange(1, 3)"],
    ],
    "undirected": [["kstar(2)", "triangle()"], ["gwesp(0.5)", "degree(1)"], ["altkstar(2)"]],
}


def _ergm_shape(turn, kind, constraint):
    if turn.is_large:
        return (4, 33) if kind == "bipartite" else (33, 33)  # a row takes two words
    if constraint == "degrees":  # few graphs share their degrees, so more nodes can be listed
        return (4, 5) if kind == "bipartite" else (6, 6)
    return {"bipartite": (3, 4), "directed": (4, 4), "undirected": (5, 5)}[kind]


def _in_blocks(turn, data, kind):
    """Draw two blocks and drop the ties between them. Returns them, the start and the masks."""
    rows, cols = data.matrix.shape
    num_nodes = rows + cols if kind == "bipartite" else rows
    blocks = turn.rng.permutation(np.arange(num_nodes) < num_nodes // 3).astype(int)
    is_within = blocks[:rows, None] == blocks[-cols:]
    if "present" in data.masks:
        data.masks["present"] &= is_within
    allowed = data.masks.get("allowed", True) & is_within
    return blocks, data.matrix & is_within, data.masks | {"allowed": allowed}


def ergm(turn, kind, method, constraint=None, blocks=None):
    rng = turn.rng
    shape = _ergm_shape(turn, kind, constraint)
    names = ["edges()", "edgecov({})", *pick(turn.costly, TERM_LISTS[kind])]
    loops = kind != "bipartite" and bool(turn.costly.random() < 0.4)
    if constraint not in (None, "edges"):
        loops = kind != "bipartite" and bool(rng.random() < 0.3)  # refused, so nothing compiles
    data = random_data(rng, shape, kind, loops=loops)
    start = data.matrix
    masks = data.masks
    attributes = None
    if blocks:
        block_of_node, start, masks = _in_blocks(turn, data, kind)
        attributes = {"class": block_of_node.tolist()}

    covariate = rng.integers(-1, 2, shape)
    if kind == "undirected":
        covariate = np.triu(covariate) + np.triu(covariate, 1).T
    # Coefficients of 0 make moves that are always accepted. Small ones keep exact draws quick.
    scales = np.r_[0.7, 0.7, np.full(len(names) - 2, 0.02 if turn.is_large else 0.25)]
    coef = (scales * rng.uniform(-1.5, 1.5, len(names)) * (rng.random(len(names)) < 0.6)).round(2)

    sums = []
    text = constraint
    no_groups = groups_of(shape, kind, {})
    if constraint == "degrees":
        sums = line_sums(start, *no_groups)
    elif constraint in ("odegrees", "idegrees"):
        sent, received = line_sums(start, *no_groups)
        sums = [sent if constraint == "odegrees" else received]
    elif constraint == "edges":
        sums = [kept_total(start, kind == "undirected")]
    elif constraint == "bd":
        caps = pick(turn.costly, [{"maxout": 2}, {"maxin": 2}, {"maxout": 2, "maxin": 1}])
        text = str(call("bd", **caps))
        most = [caps.get("maxout", max(shape)), caps.get("maxin", max(shape))]
        if kind != "directed":
            most = [min(most)] * 2
        sums = [capped_sums(shape, axis, most[axis]) for axis in (0, 1)]
        within = (start.cumsum(1) <= most[0]) & (start.cumsum(0) <= most[1])
        start = start & within
        if "present" in data.masks:
            data.masks["present"] &= within

    if blocks:
        text = f"blockdiag('class') + {text or '.'}"
    terms = ", ".join(f"js.terms.{name.format(_source(covariate))}" for name in names)
    model = call(
        "js.ERGM",
        sum(shape) if kind == "bipartite" else shape[0],
        Source(f"[{terms}]"),
        coef.tolist(),
        directed=kind == "directed",
        bipartite=shape[0] if kind == "bipartite" else None,
        loops=loops,
        constraint=text,
        attributes=attributes,
        **data.masks,
    )
    has_start = constraint not in (None, "bd") or (method != "cftp" and rng.random() < 0.5)

    def law(states):
        cells = states.astype(int)
        ties = np.triu(cells) if kind == "undirected" else cells
        links = cells if kind == "bipartite" else cells * (1 - np.eye(shape[0], dtype=int))
        graphs = PlainGraphs(ties, links, covariate)
        parts = [TERMS[name](graphs).reshape(len(states), -1) for name in names]
        return graph_laws.law(np.transpose([part.sum(1) for part in parts]), coef)

    tags = data.tags | {
        "terms": " + ".join(names[2:]),
        "constraint": constraint or "none",
        "loops": "yes" if loops else "no",
        "start": "given" if has_start else "none",
    }
    options = {"method": method, "start": start if has_start else None}
    if has_start and constraint is None and not turn.is_large and turn.costly.random() < 0.5:
        # Every other chain starts from the graph that has only the ties that are held.
        emptiest = data.masks.get("present", np.zeros(shape, bool))
        options["start"] = Source(f"np.tile([{_source(start)}, {_source(emptiest)}], (1024, 1, 1))")
        tags["start"] = "for each chain"
    return Case(model, options, Space.of(shape, kind, sums, loops=loops, **masks), tags, law)


def biased_net(turn, kind, method):
    rng = turn.rng
    size = 33 if turn.is_large else {"directed": 3, "undirected": 4}[kind]
    data = random_data(rng, (size, size), kind)
    space = Space.of((size, size), kind, [], **data.masks)
    baseline = round(rng.uniform(0.05, 0.5), 2)
    biases = rng.uniform(0, 0.02 if turn.is_large else 0.6, 3) * (rng.random(3) < 0.7)
    sibling, parent, double_role = biases.round(3).tolist()
    if kind == "undirected":
        parent = double_role = 0
    dichotomize = bool(turn.costly.random() < 0.5)
    model = call(
        "js.BiasedNet",
        size,
        baseline,
        parent=parent,
        sibling=sibling,
        double_role=double_role,
        dichotomize=dichotomize,
        directed=kind == "directed",
        **data.masks,
    )

    def chance(y, i, j):
        shared = min(y[:, i] @ y[:, j], 1 if dichotomize else size)
        no_event = (1 - parent) ** y[j, i] * (1 - sibling) ** shared
        return 1 - (1 - baseline) * no_event * (1 - double_role) ** (shared * y[j, i])

    def law(states):
        return graph_laws.biased_equilibrium(states, chance, kind == "undirected")

    tags = data.tags | {"free dyads": "some" if (space.highest > space.lowest).any() else "none"}
    return Case(model, {"method": method}, space, tags, law)


class Tables(NamedTuple):
    """The tables of counts that a null of counts can make of a web. It stands in for a `Space`."""

    web: np.ndarray
    name: str
    symmetric: bool = False

    @property
    def lowest(self):
        return np.zeros(self.web.shape, bool)

    @property
    def highest(self):
        return ~self.lowest

    def assert_holds(self, tables):
        def kept(tables):
            cells = tables.reshape(len(tables), -1)
            if self.name == "patefield":
                return np.c_[tables.sum(1), tables.sum(2)]
            values = np.sort(cells) if self.name == "shuffle" else (cells > 0).sum(1)
            return np.c_[tables.any(1), tables.any(2), cells.sum(1), values]

        assert (tables >= 0).all()
        assert (kept(tables) == kept(self.web[None])).all(), "a draw lacks what the null keeps"

    def members_and_law(self):
        if self.name == "patefield":
            return named_laws.tables_with_sums(self.web.sum(1), self.web.sum(0))
        if self.name == "vaznull":
            return named_laws.vaznull_law(self.web)
        shuffles = named_laws.shuffles_of(self.web)
        return shuffles, np.ones(len(shuffles))

    def members(self):
        return self.members_and_law()[0]


def null_of_counts(turn, kind, method, name):
    rng = turn.rng
    if turn.is_large:
        shape = _shape(turn.costly, kind, *pick(turn.costly, [(17, 32), (70, 140)]))
        web = rng.lognormal(rng.uniform(-2, 3), 1.2, shape).astype(int)
    else:
        shape = _shape(rng, kind, 1 if rng.random() < 0.1 else 2, 3)
        web = rng.multinomial(rng.integers(8), rng.dirichlet(np.ones(np.prod(shape)))).reshape(
            shape
        )
    given = pick(rng, [web, web.astype(float), call("sparse.csr_array", web)])
    model = call("named_model", name, given, "bipartite")
    if name == "patefield" and rng.random() < 0.5:
        model = call("js.CountMargins", web.sum(1), web.sum(0))
    space = Tables(web, name)
    tags = {"cells": "counts"}
    return Case(model, {"method": method}, space, tags, lambda states: space.members_and_law()[1])


def null_of_ones(turn, kind, method, name):
    rng = turn.rng
    most = 5 if name == "reciprocity" else 4
    shape = _shape(turn.costly, kind, 17, 32) if turn.is_large else _shape(rng, kind, 3, most)
    matrix = random_data(rng, shape, kind, masks=["none"]).matrix
    given = pick(rng, [matrix, call("sparse.csr_array", matrix)])
    model = call("named_model", name, given, kind)
    if name == "proportional":
        chances = named_laws.proportional_chances(matrix, kind)
        space = Space(chances == 1, chances > 0, kind == "undirected", [])
        power = 0.5 if kind == "undirected" else 1

        def law(states):
            return np.where(states, chances, 1 - chances).prod((1, 2)) ** power

        return Case(model, {"method": method}, space, {"holds cells": "no"}, law, chances)
    if name == "dyad_census":

        def has_census(states):
            return (named_laws.dyad_census(states) == named_laws.dyad_census(matrix)).all(1)

        space = Space.of(shape, kind, [kept_total(matrix, symmetric=False)])
        return Case(model, {"method": method}, space, {}, has_census)

    def is_reached(states):
        reached = named_laws.reached_by_switches_and_reversals(matrix)
        return (states[:, None] == reached).all((2, 3)).any(1)

    form = pick(rng, [None, "edges"])
    space = Space.of(shape, kind, line_sums(matrix, *groups_of(shape, kind, {})))
    return Case(model, {"method": method, "form": form}, space, {}, is_reached, lists=bool(form))


def _settings(make, methods, kinds=KINDS, **choices):
    """Name a setting for each method and kind, such as "ergm-metropolis-degrees-directed"."""
    return {
        "-".join([make.__name__, method, *choices.values(), kind]): functools.partial(
            make, kind=kind, method=method, **choices
        )
        for method in methods
        for kind in kinds
    }


# The settings take turns, so that case n is turn n // len(SETTINGS) of setting n % len(SETTINGS).
SETTINGS = {
    **_settings(fixed_margins, ["auto", "trade", "switch", "rao", "maxent", "columns"]),
    **_settings(fixed_margins, ["edges"], ["bipartite", "directed"], kernel="sliced"),
    **_settings(fixed_margins, ["edges"], kernel="hashed"),
    **_settings(loose_margins, ["auto"]),
    **_settings(max_entropy, ["auto"]),
    **_settings(ergm, ["auto", "cftp", "gibbs", "metropolis"]),
    **_settings(ergm, ["metropolis"], constraint="edges"),
    **_settings(ergm, ["metropolis"], constraint="degrees"),
    **_settings(ergm, ["metropolis"], constraint="bd"),
    **_settings(ergm, ["metropolis"], ["directed"], constraint="odegrees"),
    **_settings(ergm, ["metropolis"], ["directed"], constraint="idegrees"),
    **_settings(ergm, ["metropolis"], blocks="blockdiag"),
    **_settings(ergm, ["auto"], ["directed"], constraint="idegrees", blocks="blockdiag"),
    **_settings(biased_net, ["cftp", "gibbs"], ["directed", "undirected"]),
    **_settings(fixed_margins, ["auto", "switch"], scores="scored"),
    **_settings(loose_margins, ["auto"], scores="scored"),
    **_settings(max_entropy, ["auto"], scores="scored"),
    **_settings(null_of_counts, ["auto"], ["bipartite"], name="patefield"),
    **_settings(null_of_counts, ["auto"], ["bipartite"], name="vaznull"),
    **_settings(null_of_counts, ["auto"], ["bipartite"], name="shuffle"),
    **_settings(null_of_ones, ["auto"], name="proportional"),
    **_settings(null_of_ones, ["auto"], ["directed"], name="dyad_census"),
    **_settings(null_of_ones, ["switch"], ["directed"], name="reciprocity"),
}


def _checkerboards(matrices, listed):
    only_in_first = matrices @ (1 - matrices).mT
    return (only_in_first * only_in_first.mT).sum((1, 2)) // 2


def _chi_squared(tables, listed):
    totals = np.maximum(tables.sum((1, 2), keepdims=True), 1)
    expected = tables.sum(2, keepdims=True) * tables.sum(1, keepdims=True) / totals
    return ((tables - expected) ** 2 / np.where(expected > 0, expected, 1)).sum((1, 2))


def _moment(matrices, listed):
    rows, cols = np.indices(matrices.shape[1:])
    return (listed * (rows % 7) * (cols % 5)).sum((1, 2))


# A statistic's source for matrices and for edge lists, and its value. That is a function of the
# (draw, row, column) matrices, and of their cells as they were given: a list has an edge only once.
STATISTICS = {
    "built in": ("js.stats.checkerboards", "js.stats.checkerboards", _checkerboards),
    "the caller's": (
        "lambda x: (np.arange(x.shape[0]) % 7) @ x @ (np.arange(x.shape[1]) % 5)",
        "lambda pairs: (pairs[:, 0] % 7 * (pairs[:, 1] % 5)).sum()",
        _moment,
    ),
}


OF_COUNTS = STATISTICS | {"built in": ("js.stats.chi_squared", None, _chi_squared)}


class Refusal(NamedTuple):
    """A combination that the manual rules out: the tags that it has, and those that it has not."""

    message: str
    having: dict[str, str]
    other_than: dict[str, str]


REFUSALS = [
    *(
        Refusal("takes no strata", {"method": method}, {"strata": "none"})
        for method in ("rao", "maxent", "columns")
    ),
    *(
        Refusal("takes no mask", {"method": method}, {"holds cells": "no"})
        for method in ("edges", "columns")
    ),
    Refusal("covers bipartite and directed", {"method": "rao"}, {"holds cells": "no"}),
    Refusal("covers bipartite and directed", {"method": "rao", "kind": "undirected"}, {}),
    Refusal("or only the total", {"fixed": "rows", "kind": "undirected"}, {}),
    Refusal("or only the total", {"fixed": "columns", "kind": "undirected"}, {}),
    *(
        Refusal("without loops", {"constraint": constraint, "loops": "yes"}, {})
        for constraint in ("degrees", "odegrees", "idegrees", "bd")
    ),
    Refusal("nothing to draw", {"free dyads": "none"}, {}),
]


def refusals_of(case):
    """Return the messages with which the case may be refused."""
    return [
        refusal.message
        for refusal in REFUSALS
        if refusal.having.items() <= case.tags.items()
        and not refusal.other_than.items() & case.tags.items()
    ]


def number_of(setting, turn):
    return turn * len(SETTINGS) + list(SETTINGS).index(setting)


def setting_of(number):
    return list(SETTINGS)[number % len(SETTINGS)]


def make_case(seed, number):
    """Return the case that this seed and number stand for.

    One that would be refused, or has only one matrix, is mostly drawn again. There would otherwise
    be too many of them.
    """
    rng = np.random.default_rng([seed, number])
    for _ in range(20):
        case = _any_case(rng, number)
        is_dull = refusals_of(case) or (case.states is not None and len(case.states) == 1)
        if not is_dull or rng.random() < 0.03:
            break
    return case


def _any_case(rng, number):
    setting = setting_of(number)
    series, place = divmod(number // len(SETTINGS), TURNS_IN_SERIES)
    costly = np.random.default_rng([zlib.crc32(setting.encode()), series])
    is_large = place >= TURNS_IN_SERIES - 2
    make = SETTINGS[setting]
    case = make(Turn(rng, costly, is_large))

    space = case.space
    kind = make.keywords["kind"]
    unmasked = Space.of(space.lowest.shape, kind, [])
    holds_cells = space.lowest.any() or (space.highest < unmasked.highest).any()
    statistic = pick(costly, list(STATISTICS)) if rng.random() < 0.25 else "none"
    if statistic != "none":
        statistics = OF_COUNTS if isinstance(space, Tables) else STATISTICS
        of_matrix, of_list, case.plain_statistic = statistics[statistic]
        case.statistic = Source(of_list if case.lists else of_matrix)
    case.tags |= {
        "model": make.func.__name__,
        "method": make.keywords["method"],
        "kind": kind,
        "holds cells": "yes" if holds_cells else case.tags.get("holds cells", "no"),
        "size": "large" if space.lowest.size > 64 else "small",
        "statistic": statistic,
    }
    return case
