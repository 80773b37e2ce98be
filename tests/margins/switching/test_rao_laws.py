"""The paper's own algorithm, against its exact transition matrix and its examples."""

import jax
import laws
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp.margins.switching import rao


def adjacency(states):
    """Two matrices are one switch apart if they differ in 4 cells, or in 6 among three nodes."""
    differ = states[:, None] ^ states[None]
    count = differ.sum((2, 3))
    if states.shape[1] != states.shape[2] or states.diagonal(axis1=1, axis2=2).any():
        return count == 4
    return (count == 4) | ((count == 6) & ((differ.any(2) | differ.any(3)).sum(2) == 3))


def exact_law(states, start, steps, bound, raises_bound):
    """The law after some steps, following K as part of the state."""
    adjacent = adjacency(states)
    cycles = adjacent.sum(1)
    bounds = np.arange(max(cycles.max(), bound) + 1)
    law = np.zeros((len(states), len(bounds)))
    law[laws.locate(start[None], states)[0], bound] = 1
    limit = np.maximum(cycles[:, None], bounds)
    for _ in range(steps):
        if raises_bound:
            raised = np.zeros_like(law)
            np.add.at(raised, (np.arange(len(states))[:, None], limit), law)
            law = raised
        law = adjacent @ (law / limit) + law * (1 - cycles[:, None] / limit)
    return law.sum(1)


def example(number):
    rows, cols = js.datasets.rao_margins(number)
    kind = "bipartite" if number == 3 else "directed"
    return js.FixedMargins(rows, cols, kind=kind), laws.enumerate_matrices(rows, cols, kind)


@pytest.mark.parametrize("space", [1, 2, 7])
def test_each_cycle_is_counted_and_picked_once(space):
    rows, cols, kind, _ = laws.SPACES[space]
    states, directed = laws.enumerate_matrices(rows, cols, kind), kind == "directed"
    adjacent = adjacency(states)

    @jax.jit
    def neighbours(matrices):
        cycles = rao.count_cycles(matrices, directed)
        indices = np.arange(30, dtype=np.int32)[:, None].repeat(len(states), 1)
        reached = jax.vmap(lambda index: rao.switch_cycle(cycles, index, directed))(indices)
        return cycles.total, reached.transpose(3, 0, 1, 2)

    found = jax.device_get(neighbours(np.moveaxis(states, 0, -1).astype(np.int32)))
    for i, (count, reached) in enumerate(zip(*found, strict=True)):
        assert sorted(laws.locate(reached[:count], states)) == list(np.flatnonzero(adjacent[i]))
        assert (reached[count:] == states[i]).all()


@pytest.mark.filterwarnings("ignore:Every matrix seen")
@pytest.mark.parametrize("variant", ["I", "II", "III"])
def test_three_sweeps_follow_their_exact_law(key, variant):
    states = laws.enumerate_matrices((1,) * 4, kind="directed")
    start = np.eye(4, dtype=bool)[[1, 0, 3, 2]]
    null = js.FixedMargins.from_matrix(start, kind="directed")
    draws = null.sample(key, 200_000, method="rao", variant=variant)
    assert draws.info["steps"] == 12
    law = exact_law(states, start, 12, draws.info["bound"], variant != "I")
    laws.assert_law(draws.values, states, law)


def test_three_sweeps_can_be_visibly_short_of_uniform_and_more_are_not(key):
    states = laws.enumerate_matrices((1,) * 4, kind="directed")
    null = js.FixedMargins.from_matrix(np.eye(4)[[1, 0, 3, 2]], kind="directed")
    short, long = (null.sample(key, 200_000, method="rao", sweeps=n).values for n in (3, 12))
    assert laws.law_p_value(short, states) < laws.FALSE_ALARM
    laws.assert_law(long, states)


def test_method_two_raises_its_bound_as_it_goes(key):
    null, states = example(3)
    start = states[adjacency(states).sum(1).argmin()]
    with pytest.warns(js.SamplingWarning, match="at least 2t"):
        draws = js.FixedMargins.from_matrix(start).sample(
            key, 100_000, method="rao", variant="II", sweeps=1
        )
    assert draws.values.shape[1:] == null.shape
    laws.assert_law(draws.values, states, exact_law(states, start, 5, 0, True))


def test_example_1(key):
    null = js.FixedMargins.from_matrix(js.datasets.rao_network())
    draws = null.sample(key, 30_000, method="rao", statistic=js.stats.reciprocal_pairs)
    counts = np.bincount(np.asarray(draws.values, int), minlength=8)
    assert laws.fit(counts, laws.RECIPROCAL_PAIRS) > laws.FALSE_ALARM
    assert (draws.info["min_cycles"], draws.info["max_cycles"]) == (26, 44)
    assert draws.info["bound"] in (47, 48, 49)  # from a pilot maximum of 42, 43 or 44


@pytest.mark.parametrize(
    ("number", "num_draws", "bound", "cycles"), [(2, 146_000, 12, (7, 10)), (3, 10_000, 5, (3, 4))]
)
def test_frequencies_of_examples_2_and_3(key, number, num_draws, bound, cycles):
    null, states = example(number)
    draws = null.sample(key, num_draws, method="rao")
    laws.assert_law(draws.values, states)
    assert draws.info["bound"] == bound
    assert (draws.info["min_cycles"], draws.info["max_cycles"]) == cycles


@pytest.mark.parametrize("space", [2, 5, 7])
def test_the_papers_other_spaces(key, space):
    rows, cols, kind, size = laws.SPACES[space]
    null = js.FixedMargins(rows, cols, kind=kind)
    draws = null.sample(key, max(12 * size, 20_000), method="rao", sweeps=4)
    laws.assert_law(draws.values, laws.enumerate_matrices(rows, cols, kind))


def test_too_small_a_bound_gives_theorem_3(key):
    null, states = example(2)
    with pytest.warns(js.SamplingWarning, match="Theorem 3"):
        draws = null.sample(key, 100_000, method="rao", variant="I", bound=8, sweeps=6)
    laws.assert_law(draws.values, states, np.maximum(adjacency(states).sum(1), 8))
    assert laws.law_p_value(draws.values, states) < laws.FALSE_ALARM


def test_periodicity_is_reported(key):
    null = js.FixedMargins.from_matrix(np.eye(2))
    with pytest.warns(js.SamplingWarning, match="periodic"):
        draws = null.sample(key, 100, method="rao", variant="II")
    assert (draws.values == np.eye(2)).all()
    assert not jax.jit(lambda k: null.sample(k, 100, method="rao", variant="II").ok)(key).any()
    assert null.sample(key, 100, method="rao").ok.all()


def test_several_draws_a_run_have_errors_across_runs(key):
    null = js.FixedMargins.from_matrix(js.datasets.rao_network())
    draws = null.sample(
        key, 40_000, method="rao", draws_per_chain=20, statistic=js.stats.reciprocal_pairs
    )
    values, estimate = np.asarray(draws.values), draws.estimate()
    run_means = values.reshape(-1, 20).mean(1)
    assert estimate.standard_error == pytest.approx(run_means.std(ddof=1) / 2000**0.5, rel=1e-3)
    assert estimate.standard_error > 2 * values.std() / 200
    laws.assert_estimates(estimate, 4.821565)


def test_a_unique_matrix(key):
    draws = js.FixedMargins.from_matrix(laws.nested(3)).sample(key, 5, method="rao")
    assert (draws.values == laws.nested(3)).all()


def test_what_the_paper_does_not_cover_is_refused(key):
    for null in (
        js.FixedMargins((1, 1, 1, 1), kind="undirected"),
        js.FixedMargins((1, 1, 1), (1, 1, 1), allowed=~np.eye(3, dtype=bool)),
    ):
        with pytest.raises(ValueError, match="covers bipartite and directed"):
            null.sample(key, 1, method="rao")
