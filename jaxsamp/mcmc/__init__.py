"""Hastings's (1970) general sampler, for states that are any pytree.

The source is Hastings, "Monte Carlo sampling methods using Markov chains and their applications",
Biometrika 57 (1970), 97–109.
"""

from jaxsamp.mcmc.assess import (
    batch_covariance,
    batch_means,
    compare_segments,
    control_variates,
    hannan,
    importance_ratio,
)
from jaxsamp.mcmc.chains import Chains
from jaxsamp.mcmc.combine import coordinatewise, mixture, on_part, periodically, sequence
from jaxsamp.mcmc.kernel import gamma_rule, metropolis_hastings
from jaxsamp.mcmc.orthogonal import (
    cosine_matrix,
    haar,
    orthonormalize,
    rotation,
    rotation_chain,
    transposition,
)
from jaxsamp.mcmc.proposals import (
    bit_flip,
    gaussian_walk,
    independence,
    integer_walk,
    reflected_walk,
    switch,
    uniform_walk,
)
from jaxsamp.mcmc.runner import run

__all__ = [
    "Chains",
    "batch_covariance",
    "batch_means",
    "bit_flip",
    "compare_segments",
    "control_variates",
    "coordinatewise",
    "cosine_matrix",
    "gamma_rule",
    "gaussian_walk",
    "haar",
    "hannan",
    "importance_ratio",
    "independence",
    "integer_walk",
    "metropolis_hastings",
    "mixture",
    "on_part",
    "orthonormalize",
    "periodically",
    "reflected_walk",
    "rotation",
    "rotation_chain",
    "run",
    "sequence",
    "switch",
    "transposition",
    "uniform_walk",
]
