"""Different keys give independent draws, however alike they are."""

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from scipy import stats

import jaxsamp as js
from jaxsamp import terms
from jaxsamp.core import streams
from jaxsamp.core.execution.model import plan_draws
from jaxsamp.core.execution.sample_options import SampleOptions

WOMEN = js.datasets.southern_women()


def neighbouring_keys():
    """Their words differ by one, in either place."""
    words = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1)]
    return [jax.random.wrap_key_data(np.array(each, np.uint32)) for each in words]


def count_repeats(runs):
    pooled = np.concatenate([np.reshape(run, (len(run), -1)) for run in runs])
    return len(pooled) - len(np.unique(np.ascontiguousarray(pooled).view(f"V{pooled[0].nbytes}")))


def test_the_southern_women_under_seeds_0_and_1():
    null = js.FixedMargins.from_matrix(WOMEN)
    assert count_repeats([null.sample(jax.random.key(seed), 9999).values for seed in (0, 1)]) == 0


SAMPLERS = {
    "trade": lambda: js.FixedMargins.from_matrix(WOMEN),
    "edges": lambda: js.FixedMargins.from_matrix(WOMEN),
    "rao": lambda: js.FixedMargins.from_matrix(WOMEN),
    "columns": lambda: js.FixedMargins.from_matrix(WOMEN),
    "exact": lambda: js.LooseMargins.from_matrix(WOMEN, fixed="rows"),
    "exact with both sums": lambda: js.FixedMargins([1] * 40, [1] * 40),
    "cftp": lambda: js.ERGM(16, [terms.edges(), terms.triangle()], [-0.5, 0.05]),
    "gibbs": lambda: js.ERGM(16, [terms.edges(), terms.triangle()], [-0.5, 0.05]),
    "auto": lambda: js.CorrelatedBinary.from_gamrot(np.zeros((80, 4)), np.zeros(2)),
}


@pytest.mark.parametrize("name", SAMPLERS)
def test_neighbouring_keys_share_no_draw(name):
    """Each space is so large that no two independent draws are alike. Each run has three groups."""
    model = SAMPLERS[name]()
    method = name.split()[0]
    count = 3 * plan_draws(model, 1, SampleOptions(method)).sampler.group_size
    runs = [model.sample(key, count, method=method).values for key in neighbouring_keys()]
    assert count_repeats(runs) == 0


def standard_normal(x):
    return -(x**2).sum() / 2


def test_neighbouring_keys_share_no_chain_and_no_rotation():
    kernel = js.mcmc.metropolis_hastings(standard_normal, js.mcmc.gaussian_walk(0.1))
    keys, starts = neighbouring_keys(), np.zeros((5000, 3))
    assert count_repeats([js.mcmc.run(key, kernel, starts, 20).values for key in keys]) == 0
    assert count_repeats([js.mcmc.haar(key, 100, 3) for key in keys]) == 0


def test_a_step_inside_a_proposal_has_its_own_coin(key):
    """As in delayed acceptance. With one coin for both, the draws' variance is far from 1."""

    def surrogate(x):
        return -(x**2) / 8

    inner = js.mcmc.metropolis_hastings(surrogate, js.mcmc.gaussian_walk(4.0))

    def propose(key, x):
        y = inner.step(key, inner.init(x))[0].position
        return y, surrogate(x) - surrogate(y)

    kernel = js.mcmc.metropolis_hastings(standard_normal, propose)
    last = js.mcmc.run(key, kernel, np.zeros(40_000), 1, warmup=100).values[:, 0]
    assert stats.kstest(last, "norm").pvalue > laws.FALSE_ALARM


def test_philox_gives_its_published_answer_on_the_host_and_under_jit():
    """The Random123 test vector made of the digits of pi."""
    seed = np.array([0xA4093822, 0x299F31D0], np.uint32)
    counter = list(np.array([0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344], np.uint32))
    for philox in (streams.philox, jax.jit(streams.philox)):
        words = [int(word) for word in philox(seed, counter)]
        assert words == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


def test_every_word_of_a_long_key_counts():
    keys = [np.zeros(length, np.uint32) for length in (1, 2, 4, 6)]
    keys += list(np.eye(6, dtype=np.uint32))
    assert len({tuple(streams.stream(key)) for key in keys}) == len(keys)


def test_the_coins_of_a_trade_are_fair_and_unrelated(key):
    seeds = jax.random.bits(key, (20_000, 1), jnp.uint32)
    words = np.asarray(streams.nth_word(seeds, jnp.arange(8, dtype=jnp.uint32)))
    signs = 2.0 * np.unpackbits(words.view(np.uint8), axis=1) - 1
    signs = np.c_[np.ones(len(signs)), signs]
    products = (signs.T @ signs / len(signs))[np.triu_indices(signs.shape[1], 1)]
    laws.assert_estimates(js.Estimate(products, len(signs) ** -0.5), 0)
