"""Inputs that fool a simple pilot come out right, or are reported."""

import awkward
import jax
import laws
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp import terms
from jaxsamp.core import packing
from jaxsamp.core.execution import drift, pilot
from jaxsamp.core.results.mixing import Mixing
from jaxsamp.margins.switching import packed_pilot

WOMEN = js.datasets.southern_women()


@pytest.mark.parametrize(
    ("size", "empty", "transposed", "method"),
    [(50, 50, False, "auto"), (16, 0, True, "auto"), (8, 0, False, "edges")],
)
def test_generalists(key, size, empty, transposed, method):
    matrix = awkward.generalists(size, empty)
    null = js.FixedMargins.from_matrix(matrix.T if transposed else matrix, kind="bipartite")
    draws = np.asarray(null.sample(key, 4000, method=method).values)
    unused = (~(draws.mT if transposed else draws)[:, size:, :size].any(1)).sum(1)
    assert awkward.mean_unused_columns(50) == pytest.approx(14.066, abs=5e-4)
    estimate = js.Estimate(unused.mean(), unused.std() / len(unused) ** 0.5)
    laws.assert_estimates(estimate, awkward.mean_unused_columns(size))


@pytest.mark.parametrize("size", [100, 64])
def test_a_band_whose_winding_never_changes_is_reported(key, size, monkeypatch):
    monkeypatch.setattr(packed_pilot, "_BUDGET", (128, 128))  # to keep the test short
    with pytest.warns(js.SamplingWarning, match="starts far apart still disagree"):
        assert not awkward.band(size, 4).sample(key, 10).info["settled"]


def test_a_short_band_comes_out_right(key):
    estimate = awkward.band(12, 4).sample(key, 20_000).estimate()
    error = np.sqrt((estimate.standard_error**2 * awkward.shifts(12) ** 2).sum()) / 12
    laws.assert_estimates(
        js.Estimate((estimate.value * awkward.shifts(12)).sum() / 12, 3 * error), 1.5
    )


@pytest.mark.parametrize(("edges", "mutual"), [(6, -12), (-7, 14)])
def test_strong_reciprocity(key, edges, mutual):
    graphs = np.asarray(awkward.reciprocity(10, edges, mutual).sample(key, 4000).values)
    i, j = np.triu_indices(10, 1)
    dyads = graphs[:, i, j] + 2 * graphs[:, j, i]
    assert laws.fit(np.bincount(dyads.ravel()), awkward.dyad_law(edges, mutual)) > laws.FALSE_ALARM
    triples = ((graphs * 1 @ graphs) * graphs).sum((1, 2))
    laws.assert_estimates(js.Estimate(triples.mean(), triples.std() / 4000**0.5), 720 / 8)


def test_dyads_that_remember_are_seen_though_the_statistics_agree(key, monkeypatch):
    """Tie/no-tie chains turn an arc round only rarely, and its count is the same either way."""
    monkeypatch.setattr("jaxsamp.graphs.samplers.graph_pilot._BUDGET", (64, 64))
    monkeypatch.setattr("jaxsamp.graphs.samplers.graph_pilot._WORK", 0)
    with pytest.warns(js.SamplingWarning, match="still disagree"):
        awkward.reciprocity(10, 6, -12).sample(key, 10, method="metropolis")


def test_a_start_of_ones_own_is_compared_with_distant_ones(key, monkeypatch):
    monkeypatch.setattr("jaxsamp.graphs.samplers.graph_pilot._BUDGET", (32, 32))
    two_phases = js.ERGM(16, [terms.edges(), terms.triangle()], [-4, 1])
    with pytest.warns(js.SamplingWarning, match="`start` and from graphs far from it"):
        two_phases.sample(key, 10, start=np.zeros((16, 16)))


def test_a_biased_net_that_holds_its_pairs_runs_long_enough(key):
    """A dyad is mostly empty or mutual, and changes about once in fifty sweeps."""
    baseline, parent = 0.02, 0.98
    graphs = np.asarray(
        js.BiasedNet(4, baseline, parent=parent).sample(key, 4000, method="gibbs").values
    )
    answered = 1 - (1 - baseline) * (1 - parent)
    one_way = baseline / (1 - baseline)
    law = [1, one_way, one_way, one_way * answered / (1 - answered)]
    i, j = np.triu_indices(4, 1)
    assert (
        laws.fit(np.bincount((graphs[:, i, j] + 2 * graphs[:, j, i]).ravel()), law)
        > laws.FALSE_ALARM
    )


def test_a_curve_that_crosses_its_plateau_arrives_when_it_stays():
    times = np.array([0, 2, 4, 6, 8, 12, 16])
    folds = np.log([9, 0.1, 4, 2, 0.5, 0.2, 0.3])[:, None, None]
    assert pilot._last_time_above(times, folds, 6, 0).item() == pytest.approx(7)


def test_the_packed_curves_equal_their_definitions():
    rng = np.random.default_rng(0)
    start = rng.random((7, 40)) < 0.4
    chains = rng.permuted(start[..., None].repeat(64, 2), axis=1)  # with equal row sums
    kept, lead = chains & start[..., None], np.einsum("ijc,kjc->ikc", chains * 1, 1 - chains)
    checkerboards = (lead * lead.swapaxes(0, 1)).sum((0, 1)) / 2
    expected = np.vstack([kept.sum((0, 1)), checkerboards, kept.sum(1), kept.sum(0)])
    observe = packed_pilot._observer(start)
    for each in (observe, jax.jit(observe)):
        np.testing.assert_array_equal(each(packing.pack(chains)), expected)


@pytest.mark.parametrize(
    "name", ["southern_women", "florentine_marriages", "karate_club", "rao_network"]
)
def test_no_bundled_matrix_gets_a_warning(key, name):
    assert js.null_test(key, getattr(js.datasets, name)(), js.stats.c_score).info["settled"]


def test_ctrl_c_stops_a_pilot_that_shows_its_progress(key, monkeypatch, capsys, press_ctrl_c):
    monkeypatch.setattr(packed_pilot, "_BUDGET", (32, 32))
    with pytest.warns(js.SamplingWarning):
        awkward.band(64, 4).sample(key, 1)
    monkeypatch.setattr(packed_pilot, "_BUDGET", (10**8, 10**8))  # for days, unless it is stopped
    monkeypatch.setattr(pilot, "_PATIENCE", 10**8)
    press_ctrl_c(1)
    with pytest.raises(KeyboardInterrupt), js.settings(progress=True):
        awkward.band(64, 4).sample(key, 1)
    assert "pilot sweeps" in capsys.readouterr().err
    monkeypatch.undo()
    assert js.null_test(key, WOMEN, js.stats.c_score).info["settled"]  # nothing is left running


@pytest.fixture
def hasty_pilot(monkeypatch):
    """One that is fooled into asking for two sweeps."""
    monkeypatch.setattr(Mixing, "sweeps_for", lambda self, bias: np.int32(2))


def test_a_null_test_runs_on_while_its_statistic_drifts(key, hasty_pilot):
    result = js.null_test(key, awkward.generalists(16), js.stats.checkerboards)
    assert result.info["sweeps"] >= 32
    settled = js.null_test(key, awkward.generalists(16), js.stats.checkerboards, sweeps=400)
    laws.assert_estimates(js.Estimate(result.mean, settled.std * (2 / 9999) ** 0.5), settled.mean)
    with pytest.warns(js.SamplingWarning, match="still drifting after 2 sweeps"):
        js.null_test(key, awkward.generalists(16), js.stats.checkerboards, sweeps=2)


def test_every_other_call_warns_of_drift_and_keeps_its_draws(key, hasty_pilot):
    null, statistic = js.FixedMargins.from_matrix(awkward.generalists(16)), js.stats.checkerboards
    with pytest.warns(js.SamplingWarning, match="still drifting"):
        values = null.sample(key, 2000, statistic=statistic).values
    np.testing.assert_array_equal(values, jax.vmap(statistic)(null.sample(key, 2000).values))
    for call in (
        lambda: js.summarize(key, null, statistic, 2000),
        lambda: next(js.chunks(key, null, 2000, 500, statistic=statistic)),
        lambda: js.expectation(key, null, statistic, 2000),
    ):
        with pytest.warns(js.SamplingWarning, match="still drifting"):
            call()
    traced = jax.jit(lambda sweeps: null.sample(key, 2000, statistic=statistic, sweeps=sweeps).ok)
    assert not traced(2).any()
    assert traced(200).all()


def test_memory_without_a_shift_counts_as_drift_and_rare_events_do_not():
    rng = np.random.default_rng(0)
    kept, noise = rng.normal(size=(1024, 1)), rng.normal(size=(2, 1024, 1))
    assert drift._differ(kept + noise[0], kept + noise[1], 1e-6)
    assert not drift._differ(noise[0], noise[1], 1e-6)
    rare = rng.random((2, 1024, 2000)) < 0.001
    assert not drift._differ(*rare.astype(float), 1e-6)
