"""The warning that a log probability is being differentiated without its normalizer."""

import jax
from jax import Array

from jaxsamp.core.errors import warn
from jaxsamp.core.tracing import is_traced


def lacking_normalizer(log_prob: Array) -> Array:
    """Return the same values, which warn if they are differentiated.

    A draw is made of bools by then, so only the model's parameters can give them a derivative.
    """
    return _marked(log_prob) if is_traced(log_prob) else log_prob


@jax.custom_jvp
def _marked(log_prob: Array) -> Array:
    return log_prob


@_marked.defjvp
def _warn_and_differentiate(values: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    warn(
        "This log_prob lacks a normalizer that depends on the parameters, so its gradient in them "
        "is not the log-likelihood's, and an estimate or a posterior that is made from it is "
        "wrong. For the likelihood's gradient, subtract the mean gradient over draws of the model. "
        "For an ERGM's estimate use fit_ergm, and for a posterior the exchange algorithm. If you "
        "allow for the normalizer yourself, call unnormalized_log_prob, which does not warn."
    )
    return values[0], tangents[0]
