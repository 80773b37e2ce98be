"""The terms of the difference between the values at a tie's two ends."""

import math
import numbers
import operator
from collections.abc import Callable
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.errors import check_choice
from jaxsamp.core.inputs.node_values import NodeValues, with_naming
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.covariates import OfEnds, as_numbers, term_name
from jaxsamp.graphs.terms.term import Term

_SIGN_ACTIONS: dict[str, Callable[[Any], Any]] = {
    "identity": lambda difference: difference,
    "abs": operator.abs,
    "posonly": lambda difference: difference * (difference > 0),
    "negonly": lambda difference: difference * (difference < 0),
}
_NEVER_NEGATIVE = ("abs", "posonly")
_SIGN_OF_DIRECTION = {"t-h": 1, "tail-head": 1, "b1-b2": 1, "h-t": -1, "head-tail": -1, "b2-b1": -1}


@pytree
class OfDifferences(OfEnds):
    """A term whose amount is a power of the tail's value less the head's."""

    sign_action: str = static(kw_only=True)
    power: float = static(kw_only=True)  # 0 stands for the sign

    def amount(self, i: AnyArray, j: AnyArray, space: GraphSpace) -> AnyArray:
        xp = array_module(self, i, j)
        difference = super().amount(i, j, space)
        if space.kind == "undirected" and self.sign_action != "abs":
            difference = xp.where(i > j, -difference, difference)  # the earlier node is the tail
        kept: AnyArray = _SIGN_ACTIONS[self.sign_action](difference)
        if self.power == 0:
            return xp.sign(kept)
        return kept if self.power == 1 else kept**self.power


def absdiff(values: NodeValues, *, pow: float = 1, name: str | None = None) -> Term:
    """Add up, over ties, the absolute difference of the two ends' values.

    Args:
        values: A number for each node: a series, a dict by node, a column from `read_attributes`,
            or a list in the nodes' order. A bipartite graph's first side comes first in a list.
        pow: The power to which each difference is raised, which is above 0.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. The ages
        differ by 1, 3, 2 and 4 across its ties.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.absdiff([10, 11, 13, 17], name="age")
        >>> js.graph_statistics(graph, [term])
        {'absdiff.age': 10.0}
    """
    power = _as_power(pow, "absdiff")
    if power == 0:
        raise ValueError("The term absdiff needs a `pow` above 0. At 0 it is the same as edges.")
    name = term_name(_with_power("absdiff", power), name, values)
    return _of_differences(name, values, 1, "abs", power)


def diff(
    values: NodeValues,
    *,
    pow: float = 1,
    dir: Literal["t-h", "tail-head", "b1-b2", "h-t", "head-tail", "b2-b1"] = "t-h",
    sign_action: Literal["identity", "abs", "posonly", "negonly"] = "identity",
    name: str | None = None,
) -> Term:
    """Add up, over ties, the sender's value less the receiver's.

    In a bipartite graph the first side sends. In any other undirected graph the earlier node does,
    so there the statistic depends on the order of the nodes.

    Args:
        values: A number for each node, in any form that `nodecov` takes.
        pow: The power to which each difference is raised. With 0, only its sign counts.
        dir: `"t-h"` for the tail's value less the head's, or `"h-t"` for the reverse.
        sign_action: What is done to a difference first. `"abs"` drops its sign. `"posonly"` and
            `"negonly"` take a difference of the other sign as 0.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    power = _as_power(pow, "diff")
    check_choice("The dir of diff", dir, tuple(_SIGN_OF_DIRECTION))
    check_choice("The sign action of diff", sign_action, tuple(_SIGN_ACTIONS))
    if power % 1 and sign_action not in _NEVER_NEGATIVE:
        raise ValueError(
            f"A negative difference has no power {power}. Give diff a whole number as `pow`, or "
            'the sign action "abs" or "posonly".'
        )
    parts = [_with_power("diff", power)]
    if sign_action != "identity":
        parts.append(sign_action)
    if sign_action != "abs":
        parts.append(dir)
    name = term_name(".".join(parts), name, values)
    return _of_differences(name, values, _SIGN_OF_DIRECTION[dir], sign_action, power)


def _of_differences(
    name: str, values: NodeValues, sign: int, sign_action: str, power: float
) -> Term:
    given, naming = with_naming(values)
    parts = _in_two_parts(sign * as_numbers(given, name))
    return OfDifferences(
        name, KINDS, parts, "difference", naming=naming, sign_action=sign_action, power=power
    )


def _as_power(power: float, name: str) -> float:
    if not isinstance(power, numbers.Real) or not 0 <= float(power) < math.inf:
        raise ValueError(f"The term {name} needs one `pow` of 0 or more; got {power!r}.")
    return float(power) if power % 1 else int(power)


def _with_power(name: str, power: float) -> str:
    return name if power == 1 else f"{name}{power:.15g}"


def _in_two_parts(numbers: AnyArray) -> AnyArray:
    """Split each number into a float32 and the rest, so that differences keep all their digits."""
    if is_traced(numbers):
        return jnp.stack([numbers, jnp.zeros_like(numbers)], -1)
    numbers = numbers - numbers.min(initial=np.inf)
    rough = numbers.astype(np.float32)
    return np.stack([rough, numbers - rough], -1)
