"""Target statistics, which a fit may be given in place of a graph."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.errors import check_count
from jaxsamp.core.inputs.adapters import index_of
from jaxsamp.core.inputs.matrices import check_size
from jaxsamp.graphs.ergm import ERGM
from jaxsamp.graphs.terms import curved

_TOO_MANY = "A graph model cannot have so many nodes."


def empty_graph(num_nodes: int, bipartite: int | None) -> Bools:
    size = check_count("The number of nodes", num_nodes, least=2)
    if bipartite is None:
        check_size((size, size), _TOO_MANY)
        return np.zeros((size, size), bool)
    first_side = check_count("bipartite", bipartite)
    if first_side >= size:
        raise ValueError(f"`bipartite` must be less than the {size} nodes.")
    check_size((first_side, size - first_side), _TOO_MANY)
    return np.zeros((first_side, size - first_side), bool)


def as_targets(given: Any, model: ERGM, missing: Bools, method: str) -> Floats:
    """Check the caller's target statistics, and return one for each term, or NaN for an offset."""
    if method != "mle" or missing.any():
        raise ValueError(
            'Target statistics have no dyads, so none is missing and there is no "mple".'
        )
    if curved.free_decays(model.terms):
        raise ValueError("Target statistics cannot tell a decay. Give it with fixed=TRUE.")
    is_wanted = np.array([not term.is_offset for term in model.terms])
    wanted = np.array(model.names)[is_wanted].tolist()
    labels = list(given) if isinstance(given, Mapping) else list(index_of(given) or ())
    is_by_name = isinstance(given, Mapping) or (labels and isinstance(labels[0], str))
    if is_by_name:
        if not set(wanted) <= set(labels) <= set(model.names):
            raise ValueError(f"target_statistics names {labels}, and not {wanted}.")
        given = [given[name] for name in wanted]
    values = np.array(given, float).ravel()
    if len(values) != len(wanted) or not np.isfinite(values).all():
        raise ValueError(
            f"target_statistics needs a finite number for each of {wanted}; got {given!r}."
        )
    targets = np.full(len(is_wanted), np.nan)
    targets[is_wanted] = values
    return targets
