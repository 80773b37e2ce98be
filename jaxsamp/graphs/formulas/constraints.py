"""Constraints, in statnet's notation."""

from jaxsamp.graphs.formulas.syntax import FormulaCall, error_at, parse
from jaxsamp.graphs.structure.constraint import Constraint
from jaxsamp.graphs.structure.graph_space import GraphSpace

_CHOICES = 'A constraint is "edges", "degrees", or a cap such as "bd(maxout=4, maxin=6)".'


def constraint_of(text: str | None, space: GraphSpace) -> Constraint:
    """Parse a constraint, and check that it applies to these graphs."""
    if text is None:
        return Constraint()
    if not isinstance(text, str):
        raise TypeError(f"{_CHOICES} Got {text!r}.")
    call, *others = parse(text)
    if others:
        raise error_at(text, others[0].span, "A model takes one constraint.")
    try:
        return _meaning(call, space)
    except ValueError as error:
        raise error_at(text, call.span, str(error)) from None


def _meaning(call: FormulaCall, space: GraphSpace) -> Constraint:
    is_bare = not (call.arguments or call.keywords)
    if call.name == "edges" and is_bare:
        return Constraint("edges")
    if space.loops:
        raise ValueError("Degrees can be kept or capped only in a graph without loops.")
    if call.name == "degrees" and is_bare:
        return Constraint("degrees")
    has_other_arguments = call.arguments or call.keywords.keys() - {"maxout", "maxin"}
    if call.name != "bd" or is_bare or has_other_arguments:
        raise ValueError(_CHOICES)
    caps = {}
    for name, cap in call.keywords.items():
        if not (isinstance(cap, int) and 0 < cap < 2**31):
            raise ValueError("A cap is one whole number of 1 or more.")
        caps[name] = int(cap)
    if space.kind == "directed":
        return Constraint(most_out=caps.get("maxout"), most_in=caps.get("maxin"))
    lower_cap = min(caps.values())
    return Constraint(most_out=lower_cap, most_in=lower_cap)
