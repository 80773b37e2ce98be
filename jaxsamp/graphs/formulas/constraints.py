"""Constraints, in statnet's notation."""

from typing import cast, get_args

import numpy as np

from jaxsamp.core.inputs.node_values import group_codes, with_naming
from jaxsamp.graphs.formulas.named_attributes import NamedAttributes
from jaxsamp.graphs.formulas.signatures import match_arguments
from jaxsamp.graphs.formulas.syntax import FormulaCall, error_at, parse
from jaxsamp.graphs.structure.blocks import Blocks
from jaxsamp.graphs.structure.constraint import Constraint, Kept
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.structure.node_order import NodeOrder, Unlabelled

_CHOICES = (
    'A constraint is "edges", "degrees", "odegrees", "idegrees", a cap such as '
    '"bd(maxout=4, maxin=6)", or "blockdiag(\'class\')".'
)
_NONE = "."  # as statnet writes it
_ARGUMENTS_OF_BD = ("attribs", "maxout", "maxin", "minout", "minin")
_UNSUPPORTED_BY_BD = {"attribs": None, "minout": None, "minin": None}


class BlockAttribute:
    """The attribute that `blockdiag` names, before the order of the nodes is known."""

    def __init__(self, call: FormulaCall, attributes: NamedAttributes) -> None:
        given = match_arguments(call, ("attr", "noncontig"), {"noncontig": "merge"})
        self.name, values = attributes.groups("blockdiag", given["attr"])
        self.values, self.naming = with_naming(values)

    def node_order(self, space: GraphSpace) -> NodeOrder | None:
        if self.naming is None:
            return None
        return NodeOrder.of_attribute(self.naming, space.shape, space.kind)

    def unlabelled(self) -> Unlabelled | None:
        return Unlabelled.unless_named(f"blockdiag.{self.name}", self.naming)

    def for_nodes(self, order: NodeOrder, space: GraphSpace) -> Blocks:
        _, codes = group_codes(self.values, "The attribute of blockdiag")
        places = order.places_of(self.naming, space.shape, "the attribute of blockdiag")
        if places is not None:
            codes = codes[places]
        if len(codes) != space.num_nodes:
            raise ValueError(
                f"blockdiag needs a block for each of the {space.num_nodes} nodes; "
                f"got {len(codes)}."
            )
        return Blocks(np.asarray(codes), self.name)


def constraint_of(
    text: str | None, attributes: NamedAttributes
) -> tuple[Constraint, BlockAttribute | None]:
    """Parse a constraint, and check that it applies to these graphs."""
    constraint = Constraint()
    blocks = None
    if text is None:
        return constraint, blocks
    if not isinstance(text, str):
        raise TypeError(f"{_CHOICES} Got {text!r}.")
    for call in parse(text):
        try:
            if call.name == "blockdiag" and blocks is None:
                blocks = BlockAttribute(call, attributes)
            elif call.name != _NONE:
                constraint = _joined(constraint, call, attributes.space)
        except ValueError as error:
            raise error_at(text, call.span, str(error)) from None
    return constraint, blocks


def _joined(earlier: Constraint, call: FormulaCall, space: GraphSpace) -> Constraint:
    if {earlier.keeps, call.name} == {"odegrees", "idegrees"}:
        return _meaning(call._replace(name="degrees"), space)
    if earlier.is_any or call.name == "blockdiag":
        raise ValueError("A model takes one constraint, and may take one blockdiag as well.")
    return _meaning(call, space)


def _meaning(call: FormulaCall, space: GraphSpace) -> Constraint:
    is_bare = not (call.arguments or call.keywords)
    is_kept = call.name in get_args(Kept) and is_bare
    is_cap = call.name == "bd" and not is_bare
    if not (is_kept or is_cap):
        raise ValueError(_CHOICES)
    if space.loops and call.name != "edges":
        raise ValueError("Degrees can be kept or capped only in a graph without loops.")
    if call.name in ("odegrees", "idegrees") and space.kind != "directed":
        raise ValueError(f"{call.name} is for directed graphs, but the model is {space.kind}.")
    return Constraint(cast(Kept, call.name)) if is_kept else _caps(call, space)


def _caps(call: FormulaCall, space: GraphSpace) -> Constraint:
    try:
        given = match_arguments(call, _ARGUMENTS_OF_BD, _UNSUPPORTED_BY_BD)
    except ValueError as error:
        raise ValueError(f"{error} {_CHOICES}") from None
    caps = {}
    for name, cap in given.items():
        if not (isinstance(cap, int) and 0 < cap < 2**31):
            raise ValueError("A cap is one whole number of 1 or more.")
        caps[name] = int(cap)
    if not caps:
        raise ValueError(_CHOICES)
    if space.kind == "directed":
        return Constraint(most_out=caps.get("maxout"), most_in=caps.get("maxin"))
    lower_cap = min(caps.values())
    return Constraint(most_out=lower_cap, most_in=lower_cap)
