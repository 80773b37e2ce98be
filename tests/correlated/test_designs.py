"""Subjects with their own means, clusters, chains and odds ratios."""

import jax.numpy as jnp
import laws
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxsamp as js

fit = js.CorrelatedBinary.fit
MEAN, GROUPS = np.array([0.2, 0.5, 0.35, 0.6, 0.4]), np.array(list("babba"))
TOGETHER = GROUPS[:, None] == GROUPS
SUBJECTS = np.array([[0.2, 0.3, 0.4], [0.7, 0.5, 0.6], [0.2, 0.3, 0.4], [0.0, 0.5, 1.0]])
slow = pytest.mark.slow


def with_diagonal(pairs):
    return np.where(np.eye(np.shape(pairs)[-1]), 1, pairs)


def assert_simulated(draws, mean, correlation):
    """Each mean and each pair's chance of two ones, over the last axis."""
    x, std = np.asarray(draws, np.float32), np.sqrt(mean * (1 - mean))
    truth = correlation * std[..., None] * std[..., None, :] + mean[..., None] * mean[..., None, :]
    seen = np.einsum("n...i,n...j->...ij", x, x, dtype=float) / len(x)
    laws.assert_estimates(js.Estimate(seen, np.sqrt(truth * (1 - truth) / len(x))), truth, 1e-7)


def assert_meets(key, model, mean, correlation, num_draws=200_000):
    np.testing.assert_allclose(model.mean, mean, atol=2e-6)
    np.testing.assert_allclose(model.correlation, with_diagonal(correlation), atol=1e-5)
    draws = model.sample(key, num_draws).values
    assert draws.shape[1:] == model.shape == mean.shape
    assert_simulated(draws, mean, with_diagonal(correlation))
    return np.asarray(draws)


def test_clusters_have_the_enumerated_law_of_their_common_bits(key):
    reach = js.correlation_range(MEAN)[1][0, 3]  # the most that cluster b's means allow
    model = fit(key, MEAN, {"a": 0.3, "b": reach}, clusters=GROUPS, method="mixture")
    wanted, states = (
        with_diagonal(TOGETHER * np.where(GROUPS == "a", 0.3, reach)),
        laws.all_binary(5),
    )
    low, high, common, _ = (np.asarray(x, float) for x in model.parameters.values())
    law = np.ones(32)
    for own in (GROUPS == "a", GROUPS == "b"):
        given = [np.where(states, x, 1 - x)[:, own].prod(1) for x in (low, high)]
        law *= given[0] + common[own][0] * (given[1] - given[0])
    np.testing.assert_allclose(law @ states, MEAN, atol=1e-6)
    spread = np.cov(states.T, aweights=law, ddof=0)
    np.testing.assert_allclose(
        spread / np.sqrt(np.outer(*[spread.diagonal()] * 2)), wanted, atol=1e-5
    )
    assert model.method == "mixture"
    laws.assert_law(assert_meets(key, model, MEAN, wanted), states, law)


def beta_law(states, mean, correlation):
    """Integrate over Z, a standardized beta on the widest interval that the means allow."""
    loadings = np.sqrt(correlation * mean * (1 - mean))
    least, most = (-mean / loadings).max(), ((1 - mean) / loadings).min()
    total = -least * most - 1
    first, second = total * -least / (most - least), total * most / (most - least)
    nodes, weights = special.roots_jacobi(8, second - 1, first - 1)
    chances = mean + np.outer(least + (most - least) * (nodes + 1) / 2, loadings)
    return np.where(states[:, None], chances, 1 - chances).prod(2) @ weights / weights.sum()


def test_clusters_by_default_have_the_law_of_a_beta_effect(key):
    model = fit(key, MEAN, {"a": 0.6, "b": 0.05}, clusters=GROUPS)
    states = laws.all_binary(5)
    law = np.ones(32)
    for name, correlation in (("a", 0.6), ("b", 0.05)):
        law *= beta_law(states[:, name == GROUPS], MEAN[name == GROUPS], correlation)
    wanted = with_diagonal(TOGETHER * np.where(GROUPS == "a", 0.6, 0.05))
    assert model.method == "beta"
    laws.assert_law(assert_meets(key, model, MEAN, wanted, 10**6), states, law)


def test_a_beta_effect_ends_at_independence_and_at_the_mixture(key):
    reach = js.correlation_range(MEAN)[1][0, 3]
    states = laws.all_binary(5)
    mixture = fit(key, MEAN, {"a": 0.0, "b": reach}, clusters=GROUPS, method="mixture")
    low, high, common, _ = (np.asarray(x, float) for x in mixture.parameters.values())
    given = [np.where(states, x, 1 - x).prod(1) for x in (low, high)]
    law = given[0] + common[0] * (given[1] - given[0])
    model = fit(key, MEAN, {"a": 0.0, "b": reach}, clusters=GROUPS, method="beta")
    laws.assert_law(model.sample(key, 200_000).values, states, law.clip(0))


@pytest.mark.parametrize(("risk", "correlation"), [(0.05, 0.05), (0.01, 0.5), (0.3, 1e-5)])
def test_a_clusters_total_is_beta_binomial(key, risk, correlation):
    model = fit(key, np.full(200, risk), correlation, clusters=np.zeros(200))
    totals = model.sample(key, 200_000, statistic=jnp.sum).values.astype(int)
    shapes = np.array([risk, 1 - risk]) * (1 / correlation - 1)
    law = stats.betabinom.pmf(np.arange(201), 200, *shapes)
    assert laws.fit(np.bincount(totals, minlength=201), law) > laws.FALSE_ALARM


@pytest.mark.filterwarnings("ignore:Precision loss")  # of an arm without a single case
def test_a_cluster_trial_has_the_beta_binomials_power(key):
    clinic = np.repeat(np.arange(10), 200)
    risks = np.where(np.arange(10) < 5, 0.05, 0.01)
    trial = fit(key, risks[clinic], 0.05, clusters=clinic)
    ours = trial.sample(key, 10_000, statistic=lambda x: x.reshape(10, 200).sum(1)).values
    rng = np.random.default_rng(0)
    theirs = rng.binomial(200, rng.beta(19 * risks, 19 * (1 - risks), (200_000, 10)))
    power, expected = (
        np.mean(stats.ttest_ind(x[:, :5], x[:, 5:], axis=1).pvalue < 0.05)
        for x in (np.asarray(ours, float), theirs)
    )
    assert expected == pytest.approx(0.32, abs=0.01)
    assert power == pytest.approx(expected, abs=laws.SIGMAS * (0.32 * 0.68 / 9500) ** 0.5)


def test_a_chain_has_the_law_of_its_steps_within_each_cluster(key):
    model = fit(key, MEAN, -0.3, clusters=GROUPS, method="markov")
    visits = np.array([0, 0, 1, 2, 1])
    wanted, states = TOGETHER * (-0.3) ** abs(visits[:, None] - visits), laws.all_binary(5)
    law = np.exp([model.log_prob(x) for x in states]).astype(float)
    spread = np.cov(states.T, aweights=law, ddof=0)
    np.testing.assert_allclose(spread, model.covariance, atol=1e-6)
    laws.assert_law(assert_meets(key, model, MEAN, wanted, 10**6), states, law)


@slow
def test_a_chain_takes_a_list_or_a_matrix_of_its_own_form(key):
    wanted = np.array([[1, 0.5, -0.1], [0.5, 1, -0.2], [-0.1, -0.2, 1]])
    for given in ([0.5, -0.2], wanted):
        assert_meets(key, fit(key, SUBJECTS[0], given, method="markov"), SUBJECTS[0], wanted)
    assert_meets(
        key,
        fit(key, SUBJECTS[:3], [0.5, -0.2], method="markov"),
        SUBJECTS[:3],
        wanted + np.zeros((3, 1, 1)),
    )
    with pytest.raises(js.ConvergenceError, match="markov by"):
        fit(key, SUBJECTS[0], with_diagonal(np.full((3, 3), 0.3)), method="markov")


@pytest.mark.parametrize(
    ("method", "correlation"),
    [("auto", 0.3), pytest.param("auto", -0.2, marks=slow), pytest.param("table", 0.3, marks=slow)],
)
def test_each_subject_has_its_own_means_and_is_independent_of_the_rest(key, method, correlation):
    varies = (SUBJECTS > 0) & (SUBJECTS < 1)
    wanted = correlation * (varies[..., None] & varies[:, None])
    draws = assert_meets(key, fit(key, SUBJECTS, correlation, method=method), SUBJECTS, wanted)
    assert_simulated(draws[:, :3, 0], SUBJECTS[:3, 0], np.eye(3))


@slow
def test_a_batch_has_the_table_that_each_subject_would_have_alone(key):
    together = fit(key, SUBJECTS[:2], -0.2, method="table")
    alone = [fit(key, mean, -0.2, method="table") for mean in SUBJECTS[:2]]
    x = np.array([[1, 0, 1], [0, 0, 1]])
    assert together.log_prob(x) == pytest.approx(alone[0].log_prob(x[0]) + alone[1].log_prob(x[1]))


@slow
def test_clusters_of_any_other_form_are_solved_size_by_size(key):
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.repeat(np.arange(5), [1, 2, 2, 3, 18]))
    mean, together = rng.uniform(0.3, 0.6, len(groups)), groups[:, None] == groups
    assert_meets(key, fit(key, mean, -0.02, clusters=groups), mean, -0.02 * together)
    lags = 0.4 ** abs(np.subtract.outer(np.arange(26), np.arange(26)))
    assert_meets(key, fit(key, mean, lags, clusters=groups), mean, lags * together)
    both = fit(key, [MEAN, MEAN[::-1]], {"a": -0.2, "b": 0.1}, clusters=GROUPS)
    wanted = TOGETHER * np.where(GROUPS == "a", -0.2, 0.1) + np.zeros((2, 1, 1))
    assert_meets(key, both, np.array([MEAN, MEAN[::-1]]), wanted)


@pytest.mark.parametrize(
    ("options", "linked"),
    [
        ({"method": "table"}, ~np.eye(5, dtype=bool)),
        ({"method": "markov"}, np.eye(5, k=1, dtype=bool)),
        pytest.param({"clusters": GROUPS}, np.triu(TOGETHER, 1), marks=slow),
    ],
    ids=["table", "markov", "clusters"],
)
def test_odds_ratios(key, options, linked):
    for ratio in (0.7, 1, 3):
        both = np.asarray(fit(key, MEAN, odds_ratio=ratio, **options).covariance) + np.outer(
            MEAN, MEAN
        )
        neither, one, other = 1 - MEAN - MEAN[:, None] + both, MEAN - both, MEAN[:, None] - both
        np.testing.assert_allclose(
            (both * neither)[linked] / (one * other)[linked], ratio, rtol=1e-4
        )


@slow
@pytest.mark.parametrize("method", ["auto", "markov"])
def test_a_hundred_thousand_variables_by_simulation(key, method):
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(5000), rng.integers(1, 40, 5000))
    mean = rng.uniform(0.2, 0.5, len(groups))
    model = fit(key, mean, 0.2, clusters=groups, method=method)
    scores = (np.asarray(model.sample(key, 64).values) - mean) / np.sqrt(mean * (1 - mean))
    for lag, inside in ((0, 1), (1, 0.2), (2, 0.04 if method == "markov" else 0.2)):
        products, is_same = scores * np.roll(scores, lag, 1), groups == np.roll(groups, lag)
        for chosen, truth in ((is_same, inside), (~is_same, 0))[: 1 + (lag > 0)]:
            each = products[:, chosen].mean(1)
            laws.assert_estimates(js.Estimate(each.mean(), each.std(ddof=1) / 8), truth)
    with pytest.raises(ValueError, match=r"size limit.*`sample` have no such limit"):
        _ = model.correlation


@pytest.mark.parametrize("method", ["auto", "markov", "gaussian"])
def test_an_infeasible_request_names_the_first_and_counts_them(key, method):
    means = pd.DataFrame([[0.5, 0.5], [0.1, 0.9], [0.4, 0.5], [0.9, 0.05]], list("wxyz"))
    message = r"2 of the 4 subjects. The first is subject 'x'. The pair \(0, 1\).*to 0.1111"
    with pytest.raises(js.InfeasibleError, match=message):
        fit(key, means, 0.5, method=method)
    message = r"2 of the 4 clusters. The first is cluster 'x'. The pair \(2, 3\).*to 0.1111"
    with pytest.raises(js.InfeasibleError, match=message):
        fit(key, means.values.ravel(), 0.5, clusters=np.repeat(means.index, 2), method=method)


@slow
def test_a_table_proves_which_subjects_are_infeasible(key):
    means = np.array([[1 / 3] * 3, [0.5] * 3, [0.5] * 3])
    with pytest.raises(js.InfeasibleError, match=r"2 of the 3 subjects.*subject 1.*every pair"):
        fit(key, means, -0.4)
    assert fit(key, means, -0.4, nearest=True).correlation[1, 0, 1] == pytest.approx(
        -1 / 3, abs=1e-4
    )


def test_labels_decide_what_goes_with_what(key):
    mean, groups = pd.Series(MEAN, list("vwxyz")), pd.Series(GROUPS, list("vwxyz"))
    model = fit(key, mean, 0.3, clusters=groups[::-1])
    np.testing.assert_allclose(model.correlation, with_diagonal(0.3 * TOGETHER), atol=1e-5)
    visits = pd.DataFrame(SUBJECTS, list("pqrs"), ["day 1", "day 2", "day 3"])
    drawn = fit(key, visits, 0.3).sample(key, 1).matrix(0).to_pandas()
    assert (list(drawn.index), list(drawn.columns)) == (list("pqrs"), list(visits.columns))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlation": 0.1, "clusters": "abc"}, "a group for each"),
        ({"correlation": 0.1, "clusters": [1, 2]}, "each of the 5 variables"),
        ({"correlation": {"a": 0.1}, "clusters": GROUPS}, "no value for the cluster"),
        ({"correlation": np.nan, "clusters": GROUPS}, "must be a number"),
        ({"correlation": [0.1, 0.2], "method": "markov"}, "each of the 4 pairs of neighbours"),
        ({"correlation": 0.1, "clusters": GROUPS, "method": "gamrot"}, "one vector without"),
        ({"odds_ratio": -1}, "0 or more"),
        ({"odds_ratio": 2, "correlation": 0.1}, "exactly one"),
    ],
)
def test_bad_requests(key, options, message):
    with pytest.raises(ValueError, match=message):
        fit(key, MEAN, **options)
