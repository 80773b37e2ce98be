"""From a request to a law: in closed form, in batches, or by a search."""

from typing import NamedTuple

import jax
import numpy as np

from jaxsamp.core.errors import InfeasibleError
from jaxsamp.core.inputs.matrices import MAX_CELLS
from jaxsamp.core.streams import Seed
from jaxsamp.correlated import batches, closed_forms, request
from jaxsamp.correlated.attained import moments_of
from jaxsamp.correlated.design import Design
from jaxsamp.correlated.laws.independent_parts import Subjects
from jaxsamp.correlated.laws.law import Law
from jaxsamp.correlated.request import Moments, Reduction
from jaxsamp.correlated.search import search


class Fitted(NamedTuple):
    """The law that was found for a request."""

    law: Law
    reduction: Reduction | None = None
    requested: Moments | None = None  # if they were listed, for one vector


def fit(key_data: Seed, design: Design, method: str, tolerance: float, nearest: bool) -> Fitted:
    law: Law | None = None
    is_searched = design.is_plain and design.mean.size**2 <= MAX_CELLS
    if method == "markov":
        law = closed_forms.as_chain(design, tolerance, nearest)
    elif method in closed_forms.CLUSTER_EFFECTS:
        law = closed_forms.with_cluster_effects(method, design, tolerance, nearest)
    elif method == "auto" and not is_searched:
        law = closed_forms.with_cluster_effects("beta", design, tolerance, nearest)
    if law is not None:
        return Fitted(Subjects(law) if design.mean.ndim == 2 else law)
    with jax.enable_x64():
        if design.is_plain:
            return _of_one_vector(key_data, design, method, tolerance, nearest)
        return Fitted(batches.fit(design, method, tolerance, nearest))


def _of_one_vector(
    key_data: Seed, design: Design, method: str, tolerance: float, nearest: bool
) -> Fitted:
    wanted = request.as_moments(design.mean, design.given, tolerance)
    is_refused = not nearest or np.isinf(wanted.correlation).any()
    if is_refused and request.plainly_impossible(wanted, tolerance):
        raise InfeasibleError(request.why_impossible(wanted, tolerance))
    core, reduction = request.reduce(wanted, tolerance)

    def miss(law: Law) -> float:
        return wanted.distance(moments_of(law, reduction))

    law = search(key_data, core, method, miss, tolerance, nearest)
    return Fitted(jax.device_get(law), reduction, wanted)
