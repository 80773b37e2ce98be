"""Terms: their definitions, change scores and bounds."""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsamp as js
from jaxsamp import terms
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Dyad, Graphs
from jaxsamp.graphs.terms.term import Independent

TYPES = ("OTP", "ITP", "OSP", "ISP")


def two_paths(graph):
    return (graph @ graph.T).sum()


def every_term(kind, size):
    x = np.random.default_rng(0).normal(size=size)
    common = [terms.edges(), terms.isolates(), terms.gwdsp(0.7), terms.nodecov(x), terms.absdiff(x)]
    common += [terms.nodefactor(x > 0), terms.nodematch(x > 0), terms.nodematch(x > 0, diff=True)]
    if size < 10:
        common += [terms.custom(two_paths, monotone=way) for way in ("statistic", "change")]
    return (
        common
        + {
            "undirected": [
                terms.kstar(1),
                terms.kstar(3),
                terms.triangle(),
                terms.gwesp(0.5),
                terms.gwdegree(0.3),
            ],
            "directed": [
                *(
                    terms.mutual(),
                    terms.istar(2),
                    terms.ostar(2),
                    terms.gwidegree(1),
                    terms.gwodegree(0),
                ),
                *(terms.triangle(), terms.ttriple(), terms.ctriple()),
                *(terms.gwesp(0.5, type=name) for name in TYPES),
                *(terms.gwdsp(0.5, type=name) for name in TYPES[1:]),
            ],
            "bipartite": [
                terms.kstar(2),
                terms.b1star(2),
                terms.b2star(2),
                terms.gwdegree(1),
                terms.gwb1degree(1),
                terms.gwb2degree(2),
            ],
        }[kind]
    )


def published_terms(kind, size):
    """Those whose scores are slow to compile, or are not monotone."""
    x = np.arange(size) % 3
    listed = [
        terms.dsp([0, 2]),
        terms.gwnsp(0.4),
        terms.twopath(),
        terms.nodemix(x),
        terms.absdiffcat(x),
    ]
    if kind == "bipartite":
        listed += [terms.degree(1), terms.b1degree([0, 9]), terms.b2degree(2), terms.concurrent()]
        listed += [terms.gwb1dsp(0.5), terms.gwb2dsp(0.2), terms.b1cov(x), terms.b2factor(x)]
        return [*listed, terms.b1nodematch(x), terms.b2nodematch(x, diff=True)]
    listed += [terms.esp([0, 1]), terms.transitiveties(), terms.cyclicalties()]
    if kind == "undirected":
        return [*listed, terms.degree([0, 2]), terms.concurrent(), terms.sociality(nodes=[2])]
    listed += [terms.idegree(1), terms.odegree(2), terms.nodeicov(x), terms.nodeofactor(x)]
    return [*listed, terms.esp(1, type="ISP"), terms.dsp(1, type="OSP"), terms.gwnsp(1, type="ITP")]


def terms_by_group_and_form(kind, size):
    x = np.arange(size) % 3
    listed = [terms.absdiff(x, pow=2), terms.diff(x), terms.diff(x, pow=0, sign_action="negonly")]
    if kind == "bipartite":
        listed += [terms.b1degrange(1, 9, by=x), terms.b2degree(2, by=x), terms.concurrent(by=x)]
        return [*listed, terms.gwb2degree(0.5, by=x), terms.altkstar(2)]
    listed.append(terms.triadcensus(True))
    if kind == "undirected":
        listed += [terms.degrange([0, 2], 4), terms.degree(1, by=x), terms.gwdegree(1, by=x)]
        return [*listed, terms.altkstar(1.5)]
    listed += [terms.mutual(same=x), terms.mutual(by=x), terms.idegrange(2, by=x)]
    return [*listed, terms.odegree(1, by=x)]


@functools.cache
def model_of(chosen, kind, size, **options):
    empty = np.zeros((5, size - 5) if kind == "bipartite" else (size, size))
    count = len(js.graph_statistics(empty, chosen(kind, size), **options))
    return js.ERGM(size, chosen(kind, size), np.zeros(count), **options)


@jax.jit
def scores(model, nested, i, j):
    """Change scores and bounds as a sweep meets them: the graphs' own row i is out of date."""
    space = model._space

    def dyad(matrix):
        stale = (
            matrix.at[i].set(~matrix[i]) if space.kind == "bipartite" else matrix.at[i].set(False)
        )
        stale &= stale.T if space.kind == "undirected" else True
        return Dyad(space, Graphs.of(stale, space), node_sets.pack_rows(matrix)[i], i, j)

    lower, middle, upper = map(dyad, nested)
    return jnp.array(
        [
            [term.amounts(space)[i, j]] * 3
            if isinstance(term, Independent)
            else [x[0] for x in (term.change(middle), *term.bounds(lower, upper))]
            for term in model.terms
        ]
    ).T


@pytest.mark.parametrize(
    ("kind", "size", "options"),
    [
        ("undirected", 7, {"loops": True}),
        ("undirected", 65, {}),
        ("directed", 6, {"directed": True, "loops": True}),
        ("bipartite", 38, {"bipartite": 5}),
    ],
)
@pytest.mark.parametrize(
    "chosen",
    [
        every_term,
        pytest.param(published_terms, marks=pytest.mark.slow),
        pytest.param(terms_by_group_and_form, marks=pytest.mark.slow),
    ],
)
@settings(max_examples=80)
@given(seed=st.integers(0, 2**32))
def test_change_scores_are_differences_and_lie_within_their_bounds(
    kind, size, options, chosen, seed
):
    model, rng = model_of(chosen, kind, size, **options), np.random.default_rng(seed)
    noise = rng.random(model.shape)
    noise = np.triu(noise) + np.triu(noise, 1).T if kind == "undirected" else noise
    nested = (noise < np.sort(rng.random(3) ** 2)[:, None, None]) & model._space.highest
    i, j = rng.choice(np.argwhere(model._space.highest))
    ends = ([i, j], [j, i]) if kind == "undirected" else (i, j)
    on, off = nested[1].copy(), nested[1].copy()
    on[ends], off[ends] = True, False
    change, least, most = np.asarray(scores(model, nested, np.int32(i), np.int32(j)))
    after, before = np.asarray(model.statistics(on)), np.asarray(model.statistics(off))
    assert (abs(change - (after - before)) <= 1e-4 + 2e-6 * abs(after)).all(), model.names
    assert (least <= change + 1e-4).all()
    assert (change <= most + 1e-4).all()


def test_the_florentine_statistics():
    graph = np.pad(js.datasets.florentine_marriages().values, (0, 1))  # with the isolated Pucci
    listed = [terms.edges(), terms.kstar(2), terms.triangle(), terms.isolates()]
    listed += [term(0.5) for term in (terms.gwesp, terms.gwdsp, terms.gwdegree)]
    values = js.ERGM(16, listed, np.zeros(7)).statistics(graph)
    np.testing.assert_allclose(values, [20, 47, 3, 1, 8.3935, 44.5739, 20.9377], atol=1e-4)


def test_directed_statistics_and_attributes_by_their_definitions():
    y = (np.random.default_rng(0).random((7, 7)) < 0.5) & ~np.eye(7, dtype=bool)
    x, groups = np.arange(7.0) ** 2, np.array(list("bacabba"))
    arcs, triples = np.argwhere(y), list(itertools.permutations(range(7), 3))
    partners = {"OTP": (y, y.T), "ITP": (y.T, y), "OSP": (y, y), "ISP": (y.T, y.T)}
    cases = [
        (terms.mutual(), (y & y.T).sum() / 2),
        (terms.ttriple(), sum(y[a, b] & y[b, c] & y[a, c] for a, b, c in triples)),
        (terms.ctriple(), sum(len(c) == 3 for c in nx.simple_cycles(nx.DiGraph(y), 3))),
        (terms.istar(2), sum(math.comb(d, 2) for d in y.sum(0))),
        (terms.ostar(3), sum(math.comb(d, 3) for d in y.sum(1))),
        (terms.nodecov(x), x[arcs].sum()),
        (terms.absdiff(x), abs(np.diff(x[arcs])).sum()),
        (terms.edgecov(np.outer(x, x + 1)), sum(x[i] * (x[j] + 1) for i, j in arcs)),
        (terms.nodematch(groups), sum(groups[i] == groups[j] for i, j in arcs)),
        (terms.nodefactor(groups)[1], (groups[arcs] == "c").sum()),
        *(
            (
                terms.gwesp(np.log(2), type=name),
                sum(2 - 2 * 0.5 ** (a[i] & b[j]).sum() for i, j in arcs),
            )
            for name, (a, b) in partners.items()
        ),
    ]
    model = js.ERGM(7, [term for term, _ in cases], np.zeros(len(cases)), directed=True)
    np.testing.assert_allclose(model.statistics(y), [value for _, value in cases], rtol=1e-6)
    assert model.names[9] == "nodefactor.c"


def test_gwdegree_at_decay_zero_counts_the_nodes_with_a_tie():
    graph = nx.to_numpy_array(nx.disjoint_union(nx.star_graph(3), nx.empty_graph(1)))

    def value(decay, coef):
        return js.ERGM(5, [terms.gwdegree(decay)], coef).unnormalized_log_prob(graph)

    total, gradient = jax.value_and_grad(value, (0, 1))(0.0, jnp.ones(1))
    assert total == 4
    np.testing.assert_allclose(np.hstack(gradient), [1, 4])


def test_a_complete_graph_has_no_cut_off_and_no_overflow():
    def values():
        return js.ERGM(40, [terms.gwesp(3.0), terms.kstar(10)], [0, 0]).statistics(1 - np.eye(40))

    expected = 780 * np.e**3 * (1 - (1 - np.e**-3) ** 38), 40 * math.comb(39, 10)
    np.testing.assert_allclose(values(), expected, rtol=780 * 2.0**-24)  # a float32 sum's bound
    with jax.enable_x64():
        np.testing.assert_allclose(values(), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: terms.kstar(0), "kstar"),
        (lambda: terms.gwesp(-1), "gwesp"),
        (lambda: js.ERGM(4, [terms.edgecov(np.ones((3, 3)))], [0]), "edgecov"),
        (lambda: js.ERGM(4, [terms.edgecov(np.tri(4))], [0]), "edgecov needs a symmetric"),
        (lambda: js.ERGM(4, [terms.nodecov([1, 2, 3], name="age")], [0]), "nodecov.age"),
        (lambda: terms.nodecov([1, np.nan]), r"nodecov has nan at \[1\]"),
        (lambda: terms.nodematch(["a", None]), "nodematch has a missing"),
        (lambda: js.ERGM(4, [terms.edges(), terms.triangle()], [1, 2, 3]), "edges.*triangle"),
        (lambda: js.ERGM(4, [terms.edges()], [np.nan]), "coefficient of edges"),
        (lambda: js.ERGM(4, [terms.mutual()], [1]), "mutual is for directed"),
        (lambda: js.ERGM(4, [terms.edges], [1]), "not a term"),
        (lambda: js.ERGM(4, [terms.edges()], [1], bipartite=True), "first side"),
        (lambda: js.ERGM(2, [terms.edges()], [1]).statistics([[0, 1], [0, 0]]), "symmetric"),
        (lambda: js.BiasedNet(4, 1.5), "baseline must be one probability"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
