"""Every model and result survives pickle, with its labels."""

import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsamp as js
from jaxsamp import mcmc, terms

GROUPS = pd.Series([0, 1, 0, 1, 2, 2], list("abcdef"))
WOMEN = js.datasets.southern_women()


def again(value):
    return pickle.loads(pickle.dumps(value))


def attribute_terms():
    attributes = terms.nodematch(GROUPS), terms.nodecov(GROUPS + 2000), terms.nodefactor(GROUPS)
    return [terms.edges(), *attributes, terms.absdiff(GROUPS), terms.edgecov(np.ones((6, 6)))]


MODELS = {
    "fixed": lambda key: js.FixedMargins.from_matrix(WOMEN),
    "lists": lambda key: js.FixedMargins.from_edges([[0, 1], [2, 3]], 4, kind="directed"),
    "loose": lambda key: js.LooseMargins.from_matrix(WOMEN, fixed="rows"),
    "entropy": lambda key: js.max_entropy([1, 1, 2], [1, 1, 2]),
    "ergm": lambda key: js.ERGM(6, attribute_terms(), np.zeros(7)),
    "structure": lambda key: js.ERGM(
        4,
        [terms.triangle(), terms.gwesp(0.5), terms.kstar(2), terms.gwdegree(1), terms.isolates()],
        np.zeros(5),
    ),
    "biased net": lambda key: js.BiasedNet(3, 0.2, sibling=0.1),
    "vectors": lambda key: js.CorrelatedBinary.fit(
        key, GROUPS[1:4] / 4 + 0.2, 0.1, method="gaussian"
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_and_its_draws(key, name):
    model = MODELS[name](key)
    draws = model.sample(key, 5)
    for other in (again(draws), again(model).sample(key, 5)):
        np.testing.assert_array_equal(other.values, draws.values)
        assert (other._labels, repr(other)) == (draws._labels, repr(draws))


def standard_normal(x):
    return -jnp.square(x).sum() / 2


def test_results(key, write):
    karate, null = js.datasets.karate_club(), js.FixedMargins.from_matrix(WOMEN)
    fit = js.fit_ergm(key, karate, [terms.edges(), terms.nodematch(np.arange(34) < 17)])
    column = js.read_attributes(write("name,age\nAnn,30\nBea,31\n"))["age"]
    results = [
        WOMEN,
        fit,
        fit.goodness_of_fit(key, 20),
        js.null_test(key, WOMEN, js.stats.c_score, num_draws=99),
        js.summarize(key, null, js.stats.c_score, 99),
        null.sample(key, 99, statistic=js.stats.c_score).estimate(),
        mcmc.run(
            key,
            mcmc.metropolis_hastings(standard_normal, mcmc.gaussian_walk(2.0)),
            jnp.zeros((4, 2)),
            200,
        ),
        column,
    ]
    assert list(map(repr, again(results))) == list(map(repr, results))
    assert again(column).naming == column.naming
