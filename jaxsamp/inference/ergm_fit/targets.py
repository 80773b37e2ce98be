"""Target statistics, which a fit may be given in place of a graph."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.errors import check_count
from jaxsamp.core.inputs.adapters import index_of
from jaxsamp.graphs.ergm import ERGM
from jaxsamp.graphs.terms import curved


def empty_graph(num_nodes: int, bipartite: int | None) -> Bools:
    size = check_count("The number of nodes", num_nodes, least=2)
    first = None if bipartite is None else check_count("bipartite", bipartite)
    if first is not None and first >= size:
        raise ValueError(f"`bipartite` must be less than the {size} nodes.")
    return np.zeros((size, size) if first is None else (first, size - first), bool)


def as_targets(given: Any, model: ERGM, missing: Bools, method: str) -> Floats:
    """A number for each term, and NaN for an offset."""
    if method != "mle" or missing.any():
        raise ValueError(
            'Target statistics have no dyads, so none is missing and there is no "mple".'
        )
    if curved.free_decays(model.terms):
        raise ValueError("Target statistics cannot tell a decay. Give it with fixed=TRUE.")
    is_wanted = np.array([not term.is_offset for term in model.terms])
    wanted = np.array(model.names)[is_wanted].tolist()
    labels = tuple(given) if isinstance(given, Mapping) else index_of(given)
    if isinstance(given, Mapping) or (labels and isinstance(labels[0], str)):
        if not set(wanted) <= set(labels or ()) <= set(model.names):
            raise ValueError(f"target_statistics names {list(labels or ())}, and not {wanted}.")
        given = [given[name] for name in wanted]
    values = np.array(given, float).ravel()
    if len(values) != len(wanted) or not np.isfinite(values).all():
        raise ValueError(
            f"target_statistics needs a finite number for each of {wanted}; got {given!r}."
        )
    targets = np.full(len(is_wanted), np.nan)
    targets[is_wanted] = values
    return targets
