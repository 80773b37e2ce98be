"""Which of an ERGM's chains is faster, and where a large model's chains should start."""

import numpy as np

from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.tracing import is_traced
from jaxsamp.graphs.samplers.ergm_dynamics import MOST_NODES_FOR_DENSE
from jaxsamp.graphs.samplers.gibbs import Gibbs
from jaxsamp.graphs.toggles.partners import expected_degree
from jaxsamp.graphs.toggles.walk import sweep_cost


def with_chain(gibbs: Gibbs, options: SampleOptions) -> SampleOptions:
    """A large sparse model starts from the empty graph, since the full one is slow to leave."""
    space = gibbs.space
    start = options.start
    if options.method == "gibbs":
        return options
    if start is None:
        is_large = space.num_nodes > MOST_NODES_FOR_DENSE and not is_traced(gibbs)
        degree = expected_degree(gibbs.terms, gibbs.coef, space) if is_large else np.inf
        is_asked_for = options.method == "metropolis" and degree < space.shape[1] / 2
        if is_asked_for or _is_sparse(gibbs, degree):
            return options._replace(method="metropolis", start=space.lowest)
    elif not is_traced(start, space):
        degree = float(space.as_member(start, "start").sum(1).mean())
        if _is_sparse(gibbs, degree):
            return options._replace(method="metropolis")
    return options._replace(method="gibbs") if options.method == "auto" else options


def _is_sparse(gibbs: Gibbs, degree: float) -> bool:
    """Whether toggles are faster. They need more sweeps as degrees grow."""
    relative_sweeps = 2 * max(degree, 1.5)
    return sweep_cost(gibbs.terms, gibbs.space, degree) * relative_sweeps < gibbs.cost
