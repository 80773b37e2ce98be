"""Constraints, in statnet's notation."""

from jaxsamp.graphs.formulas.syntax import Call, error_at, parse
from jaxsamp.graphs.structure.constraint import Constraint
from jaxsamp.graphs.structure.graph_space import GraphSpace

_CHOICES = 'A constraint is "edges", "degrees", or a cap such as "bd(maxout=4, maxin=6)".'


def constraint_of(text: str | None, space: GraphSpace) -> Constraint:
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


def _meaning(call: Call, space: GraphSpace) -> Constraint:
    is_bare = not (call.arguments or call.keywords)
    if call.name == "edges" and is_bare:
        return Constraint("edges")
    if space.loops:
        raise ValueError("Degrees can be kept or capped only in a graph without loops.")
    if call.name == "degrees" and is_bare:
        return Constraint("degrees")
    if call.name != "bd" or is_bare or call.arguments or call.keywords.keys() - {"maxout", "maxin"}:
        raise ValueError(_CHOICES)
    whole = {name: x for name, x in call.keywords.items() if isinstance(x, int)}
    caps = {name: int(x) for name, x in whole.items() if 0 < x < 2**31}
    if len(caps) < len(call.keywords):
        raise ValueError("A cap is one whole number of 1 or more.")
    if space.kind == "directed":
        return Constraint(None, caps.get("maxout"), caps.get("maxin"))
    return Constraint(None, min(caps.values()), min(caps.values()))
