"""Section 3: Haar moments, orthogonality in float32, and permutations."""

import itertools

import jax.numpy as jnp
import laws
import numpy as np
import pytest
from scipy import special

import jaxsamp as js
from jaxsamp import mcmc


def mean_of(values):
    return js.Draws(jnp.asarray(values), None, jnp.ones(len(values), bool), {}).estimate()


def assert_haar(draws, group):
    draws = np.asarray(draws)
    m, k = draws.shape[1:]
    np.testing.assert_allclose(draws.conj().mT @ draws - np.eye(k), 0, atol=1e-4)
    fourth = 2 / m / (m + 1) if group == "unitary" else 3 / m / (m + 2)
    for power, truth in ((draws, 0), (abs(draws) ** 2, 1 / m), (abs(draws) ** 4, fourth)):
        laws.assert_estimates(mean_of(power), truth)
    if k == m:
        laws.assert_estimates(mean_of(abs(draws.trace(axis1=1, axis2=2)) ** 2), 1)
        laws.assert_estimates(mean_of(np.linalg.det(draws)), int(group == "rotation"), slack=1e-5)


@pytest.mark.parametrize(
    ("group", "columns"), [("rotation", 4), ("orthogonal", 4), ("orthogonal", 2), ("unitary", 4)]
)
def test_haar_moments(key, group, columns):
    assert_haar(mcmc.haar(key, 20_000, 4, columns=columns, group=group), group)
    start = jnp.eye(4, columns, dtype=complex if group == "unitary" else float)
    kernel = mcmc.rotation_chain(reflections=group == "orthogonal", interval=60)
    assert_haar(
        mcmc.run(key, kernel, jnp.tile(start, (8192, 1, 1)), 1, thin=100).values[:, 0], group
    )


def test_a_million_float32_steps_stay_orthogonal(key):
    def drift(h):
        return abs(h.T @ h - jnp.eye(5)).max()

    start = jnp.eye(5, dtype=jnp.float32)[None]
    chains = mcmc.run(key, mcmc.rotation_chain(), start, 1002, thin=999, statistic=drift)
    assert chains.values.max() < 2e-5


@pytest.mark.parametrize("size", [1, 2, 7, 50])
def test_the_cosine_matrix_is_a_rotation(size):
    matrix = np.asarray(mcmc.cosine_matrix(size))
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(size), atol=1e-6)
    assert np.linalg.det(matrix) == pytest.approx(1, abs=1e-4)


def test_example_4(key):
    def squared_diagonal(h):
        return (h.diagonal() ** 2).sum()

    def run(start, **options):
        starts = jnp.tile(start, (64, 1, 1))
        return mcmc.run(
            key, mcmc.rotation_chain(), starts, 1000, statistic=squared_diagonal, **options
        )

    # The paper's single runs gave 3.5 ± 1.5 from the identity, and 0.96 ± 0.03 from its start.
    poor = run(jnp.eye(50))
    assert poor.values.mean(1).min() < 3.5 < poor.values.mean(1).max()
    with pytest.warns(js.SamplingWarning, match="disagree"):
        poor.estimate()
    laws.assert_estimates(mean_of(run(mcmc.cosine_matrix(50), warmup=500).values.mean(1)), 1)


def test_a_density_on_the_group(key):
    kernel = mcmc.rotation_chain(lambda h: h.trace())  # the angle is von Mises with κ = 2
    chains = mcmc.run(
        key, kernel, jnp.tile(jnp.eye(2), (128, 1, 1)), 500, warmup=100, statistic=jnp.trace
    )
    laws.assert_estimates(chains.estimate(), 2 * special.i1(2) / special.i0(2))


def test_alternating_with_another_variable(key):
    """As in (v): x is normal about a random rotation of a point, so E|x|² = 3 + 4."""

    def log_density(state):
        return -((state["x"] - 2 * state["h"][:, 0]) ** 2).sum() / 2

    moves = {"x": mcmc.gaussian_walk(1.4), "h": mcmc.rotation()}
    parts = [
        mcmc.metropolis_hastings(log_density, mcmc.on_part(q, name)) for name, q in moves.items()
    ]
    kernel = mcmc.periodically(
        mcmc.sequence(parts), lambda state: state | {"h": mcmc.orthonormalize(state["h"])}, 100
    )
    starts = {"x": jnp.zeros((128, 3)), "h": mcmc.haar(key, 128, 3)}
    chains = mcmc.run(
        key, kernel, starts, 1000, warmup=500, thin=3, statistic=lambda s: s["x"] @ s["x"]
    )
    laws.assert_estimates(chains.estimate(), 7)


@pytest.mark.parametrize("thin", [40, 41])
def test_permutations_of_both_parities_at_any_thinning(key, thin):
    kernel = mcmc.metropolis_hastings(lambda x: 0.0, mcmc.transposition())
    draws = mcmc.run(key, kernel, jnp.tile(jnp.eye(4), (100, 1, 1)), 100, thin=thin).values
    laws.assert_law(draws.reshape(-1, 4, 4), np.array(list(itertools.permutations(np.eye(4)))))


def test_a_start_off_the_group_is_refused(key):
    with pytest.raises(ValueError, match="outside the support"):
        mcmc.run(key, mcmc.rotation_chain(), jnp.ones((2, 3, 3)), 5)
