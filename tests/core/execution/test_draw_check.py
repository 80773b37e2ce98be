"""Every run checks that some of its draws are possible, so a sampler's bug becomes an error."""

import dataclasses

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp.core.execution.model import plan_draws
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.graphs.ergm import rule_of
from jaxsamp.margins import loose
from jaxsamp.margins.sum_rules import ListRule, MatrixRule

GROUPS = np.array([0, 0, 1, 1], np.int32)
MEMBERS = np.eye(2, dtype=int)[GROUPS]
NO_LOOPS = ~np.eye(4, dtype=bool)
STARTS = {
    "bipartite": np.eye(4, dtype=bool) | np.eye(4, k=3, dtype=bool),
    "directed": np.eye(4, dtype=bool)[[2, 3, 1, 0]],
    "undirected": np.roll(np.eye(4, dtype=bool), 2, 0),
}


def matrices_like(start):
    """Those with about as many ones, of which the few that are possible must be told apart."""
    every = laws.all_binary(4, 4)
    return every[abs(every.sum((1, 2)) - start.sum()) <= 1]


def is_possible(states, start, kind, stratified):
    members = MEMBERS if stratified else np.ones((4, 1), int)
    fits = (states @ members == start @ members).all((1, 2))
    fits &= (states.mT @ members == start.T @ members).all((1, 2))
    if kind != "bipartite":
        fits &= ~(states & ~NO_LOOPS).any((1, 2))
    return fits & ((states == states.mT).all((1, 2)) | (kind != "undirected"))


def as_list(matrix, kind):
    pairs = np.argwhere(np.triu(matrix) if kind == "undirected" else matrix).astype(np.int32)
    return np.pad(pairs, ((0, 10 - len(pairs)), (0, 0)), constant_values=-1)


@pytest.mark.parametrize("stratified", [False, True])
@pytest.mark.parametrize("kind", STARTS)
def test_the_rules_of_fixed_sums_accept_just_the_possible_matrices(kind, stratified):
    start = STARTS[kind]
    strata = Strata(GROUPS, GROUPS) if stratified else None
    states = matrices_like(start)
    truth = is_possible(states, start, kind, stratified)
    # All the possible ones, the near misses, and some of the rest.
    has_sums = is_possible(states, start, "bipartite", False)
    chosen = has_sums | (states == states.mT).all((1, 2)) | (np.arange(len(states)) % 100 == 0)
    states, truth = states[chosen], truth[chosen]
    assert 1 < truth.sum() < len(truth)
    of_matrices = MatrixRule(start, NO_LOOPS | (kind == "bipartite"), strata, kind)
    assert [bool(of_matrices(state[None])) for state in states] == truth.tolist()

    is_listed = (states == states.mT).all((1, 2)) | (kind != "undirected")
    lists = np.stack([as_list(state, kind) for state in states[is_listed]])[:, None]
    own = as_list(start, kind)
    of_lists = ListRule(own[own[:, 0] >= 0], strata, (4, 4), kind)
    assert [bool(of_lists(each)) for each in lists] == truth[is_listed].tolist()
    np.testing.assert_array_equal(jax.jit(jax.vmap(of_lists))(lists), truth[is_listed])


@pytest.mark.parametrize("kind", ["bipartite", "undirected"])
def test_a_list_may_not_repeat_an_edge(kind):
    start = np.array([[0, 1], [0, 2], [3, 1], [3, 2]], np.int32)
    repeated = np.array([[[0, 1], [0, 1], [3, 2], [3, 2]]], np.int32)
    rule = ListRule(start, None, (4, 4), kind)
    assert rule(start[None])
    assert not rule(repeated)
    assert not jax.jit(rule)(repeated)


@pytest.mark.parametrize("constraint", ["edges", "degrees", "bd(maxout=1)", None])
def test_the_rule_of_a_graph_model_accepts_just_its_graphs(constraint):
    start = STARTS["undirected"]
    allowed = NO_LOOPS.copy()
    allowed[0, 1] = allowed[1, 0] = False
    rule = rule_of(js.ERGM(4, "triangle", [0.0], constraint=constraint, allowed=allowed), start)
    every = laws.all_binary(4, 4)
    symmetric = (every == every.mT).all((1, 2))
    states = every[symmetric | (np.arange(len(every)) % 500 == 0)]
    kept = {
        "edges": states.sum((1, 2)) == 4,
        "degrees": (states.sum(1) == 1).all(1),
        "bd(maxout=1)": (states.sum(1) <= 1).all(1),
        None: True,
    }[constraint]
    truth = kept & (states == states.mT).all((1, 2)) & (states <= allowed).all((1, 2))
    assert [bool(rule(state[None])) for state in states] == truth.tolist()


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: js.FixedMargins.from_matrix(STARTS["bipartite"]), {}),
        (lambda: js.FixedMargins.from_matrix(STARTS["bipartite"]), {"method": "edges"}),
        (lambda: js.LooseMargins.from_matrix(STARTS["bipartite"], fixed="total"), {}),
        (lambda: js.max_entropy([1, 1, 1, 4], [2, 2, 2, 1]), {}),
        (lambda: js.ERGM(4, "edges", [0.0]), {}),
        (lambda: js.BiasedNet(4, 0.5), {}),
    ],
)
def test_every_model_gives_its_plan_a_rule(make, options):
    rule = plan_draws(make(), 1, SampleOptions(**options)).rule
    nonsense = np.zeros((1, 16, 2), np.int32) if options else np.ones((1, 4, 4), bool)
    assert not rule(nonsense)


@pytest.fixture
def faulty_model(monkeypatch):
    """Its sampler leaves the first row of every second draw empty."""

    @pytree
    class Faulty:
        sound: loose.Subsets
        group_size: int = static()

        def draw_group(self, key):
            draws = self.sound.draw_group(key).draws
            planes = draws.planes.at[:, 0].set(draws.planes[:, 0] & 0xAA)
            return Group(dataclasses.replace(draws, planes=planes))

    def plan(model, num_draws, options):
        sound = sound_plan(model, num_draws, options)
        return dataclasses.replace(sound, sampler=Faulty(sound.sampler, sound.sampler.group_size))

    sound_plan = js.LooseMargins._plan
    monkeypatch.setattr(js.LooseMargins, "_plan", plan)
    return js.LooseMargins.from_matrix(STARTS["bipartite"], fixed="rows")


def test_an_impossible_draw_is_an_error_whatever_is_kept(key, faulty_model, tmp_path):
    calls = [
        lambda: faulty_model.sample(key, 10),
        lambda: faulty_model.sample(key, 10, statistic=jnp.trace),
        lambda: js.summarize(key, faulty_model, jnp.trace, 10),
        lambda: next(js.chunks(key, faulty_model, 10, 5)),
        lambda: js.write_draws(key, faulty_model, 10, tmp_path),
        lambda: js.null_test(key, STARTS["bipartite"], js.stats.c_score, fixed="rows"),
    ]
    for call in calls:
        with pytest.raises(RuntimeError, match=r"A draw lacks the sums.*a bug in jaxsamp"):
            call()


def test_an_impossible_draw_clears_ok_under_tracing(key, faulty_model):
    assert not jax.jit(lambda key: faulty_model.sample(key, 10, statistic=jnp.trace).ok)(key).any()
