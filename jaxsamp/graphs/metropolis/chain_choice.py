"""The choice between Metropolis and Gibbs chains, and of where a large model's chains start."""

import numpy as np

from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.tracing import is_traced
from jaxsamp.graphs.metropolis.metropolis_step import sweep_cost
from jaxsamp.graphs.metropolis.partners import expected_degree
from jaxsamp.graphs.samplers.ergm_dynamics import MOST_NODES_FOR_DENSE
from jaxsamp.graphs.samplers.gibbs import Gibbs


def choose_chain(gibbs: Gibbs, options: SampleOptions) -> SampleOptions:
    """Return the options with `"gibbs"` or `"metropolis"` as their method.

    A large sparse model also gets the empty graph as its start: the full one is slow to leave.
    """
    space = gibbs.space
    start = options.start
    if options.method == "gibbs":
        return options
    if start is None:
        is_large = space.num_nodes > MOST_NODES_FOR_DENSE and not is_traced(gibbs)
        degree = expected_degree(gibbs.terms, gibbs.coef, space) if is_large else np.inf
        is_asked_for = options.method == "metropolis" and degree < space.shape[1] / 2
        if is_asked_for or _is_metropolis_faster(gibbs, degree):
            return options._replace(method="metropolis", start=space.lowest)
    elif not is_traced(start, space):
        degree = float(np.asarray(start).sum(-1).mean())
        if _is_metropolis_faster(gibbs, degree):
            return options._replace(method="metropolis")
    if options.method == "auto":
        return options._replace(method="gibbs")
    return options


def _is_metropolis_faster(gibbs: Gibbs, degree: float) -> bool:
    # Metropolis chains need more sweeps as the degrees grow.
    sweeps_for_one_of_gibbs = 2 * max(degree, 1.5)
    return sweep_cost(gibbs.terms, gibbs.space, degree) * sweeps_for_one_of_gibbs < gibbs.cost
