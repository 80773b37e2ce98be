"""What each term of a formula means: statnet's arguments and names, over our term functions."""

import dataclasses
import difflib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsamp.graphs.formulas.syntax import Call, Value, Verbatim, error_at, parse
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms import attributes, covariates, degrees, mixing, shared_partners, triads
from jaxsamp.graphs.terms.geometric import reweighted
from jaxsamp.graphs.terms.levels import Places
from jaxsamp.graphs.terms.term import Term


class _Entry(NamedTuple):
    make: Callable[..., Any]
    arguments: tuple[str, ...]  # in statnet's order. The first, if any, is needed


def _entries(arguments: str, *functions: Callable[..., Any]) -> dict[str, _Entry]:
    return {each.__name__: _Entry(each, tuple(arguments.split())) for each in functions}


_TERMS = (
    _entries("", covariates.edges, degrees.isolates, degrees.concurrent, triads.mutual)
    | _entries("", triads.triangle, triads.ttriple, triads.ctriple, triads.twopath)
    | _entries("", shared_partners.transitiveties, shared_partners.cyclicalties)
    | _entries("attr", covariates.nodecov, covariates.absdiff, mixing.absdiffcat)
    | _entries("attr", attributes.nodeicov, attributes.nodeocov, attributes.b1cov, attributes.b2cov)
    | _entries("attr base levels", covariates.nodefactor, attributes.b1factor, attributes.b2factor)
    | _entries("attr base levels", attributes.nodeifactor, attributes.nodeofactor)
    | _entries("attr diff levels", covariates.nodematch)
    | _entries("attr diff levels", mixing.b1nodematch, mixing.b2nodematch)
    | _entries("attr levels levels2", mixing.nodemix)
    | _entries("x", covariates.edgecov)
    | _entries("nodes", attributes.sender, attributes.receiver, attributes.sociality)
    | _entries("k", degrees.kstar, degrees.istar, degrees.ostar, degrees.b1star, degrees.b2star)
    | _entries("d", degrees.degree, degrees.idegree, degrees.odegree)
    | _entries("d", degrees.b1degree, degrees.b2degree)
    | _entries("d type", shared_partners.esp, shared_partners.dsp)
    | _entries("decay fixed cutoff", degrees.gwdegree, degrees.gwidegree, degrees.gwodegree)
    | _entries("decay fixed cutoff", degrees.gwb1degree, degrees.gwb2degree)
    | _entries("decay fixed cutoff", shared_partners.gwb1dsp, shared_partners.gwb2dsp)
    | _entries(
        "decay fixed cutoff type",
        shared_partners.gwesp,
        shared_partners.gwdsp,
        shared_partners.gwnsp,
    )
)
_FIRST_DECAY = 0.5  # of one that is to be estimated, if none is given
_SYNONYMS = {"triangles": "triangle", "ttriad": "ttriple", "ctriad": "ctriple", "m2star": "twopath"}


def terms_of(formula: str, known: Mapping[str, Any], space: GraphSpace) -> list[tuple[Any, Call]]:
    """Each term of the formula with its place there. `known` has the attributes by name."""
    found = []
    for call in parse(formula):
        try:
            found.append((_build(call, known, space), call))
        except (ValueError, TypeError) as error:
            raise error_at(formula, call.span, str(error)) from None
    return found


def _build(call: Call, known: Mapping[str, Any], space: GraphSpace) -> Any:
    if call.name == "offset":
        if call.keywords or len(call.arguments) != 1 or not isinstance(call.arguments[0], Call):
            raise ValueError("offset() takes one term. Its coefficient is given by `offset_coef`.")
        return covariates.offset(_build(call.arguments[0], known, space))
    name = _SYNONYMS.get(call.name, call.name)
    if name not in _TERMS:
        raise ValueError(f"There is no term {name}.{_suggestion(name, _TERMS)}")
    make = _TERMS[name].make
    given = _bound(call, _TERMS[name].arguments)
    given.pop("cutoff", None)  # nothing is cut off here
    if "base" in given:
        given.setdefault("levels", _without(given.pop("base")))
    for option in given.keys() & {"levels", "levels2", "nodes"}:
        given[option] = _selection(given[option])
    # statnet names the kind of partner in a digraph.
    partners = f".{given.get('type', 'OTP')}" * (
        space.kind == "directed" and "type" in _TERMS[name].arguments
    )

    if attribute := given.keys() & {"attr", "x"}:
        label = given.pop(attribute.pop())
        if not isinstance(label, str):
            raise ValueError(f"{name} needs an attribute's name, in quotes.")
        if label not in known:
            choices = (
                f"The attributes are {list(known)}." if known else "Pass them as `attributes`."
            )
            raise ValueError(
                f"There is no attribute {label!r}.{_suggestion(label, known)} {choices}"
            )
        return make(known[label], name=label, **given)
    if "decay" in _TERMS[name].arguments:
        is_fixed = given.pop("fixed", False)
        if is_fixed and "decay" not in given:
            raise ValueError(f"{name} needs the decay that is to be fixed.")
        decay = _number(given.pop("decay", _FIRST_DECAY))
        fixed_name = f"{name.replace('degree', 'deg')}{partners}.fixed.{decay:.15g}"
        term = reweighted(make(decay, **given), is_fixed=is_fixed)
        return dataclasses.replace(term, name=fixed_name if is_fixed else name + partners)
    if counts := given.keys() & {"k", "d"}:
        numbers = np.atleast_1d(given.pop(counts.pop())).tolist()
        terms: list[Term] = jax.tree.leaves([make(x, **given) for x in numbers], _is_term)
        return [
            dataclasses.replace(x, name=f"{name}{partners}{count}")
            for x, count in zip(terms, numbers, strict=True)
        ]
    return make(**given)


def _bound(call: Call, names: tuple[str, ...]) -> dict[str, Any]:
    """As in R, keywords are matched first, and the other arguments fill what is left."""
    takes = f"It takes {', '.join(names)}." if names else "It takes none."
    if unknown := call.keywords.keys() - set(names):
        raise ValueError(f"{call.name} has no argument {min(unknown)}. {takes}")
    left = [name for name in names if name not in call.keywords]
    if len(call.arguments) > len(left):
        raise ValueError(f"{call.name} has too many arguments. {takes}")
    given = dict(zip(left, call.arguments, strict=False)) | call.keywords
    given = {name: value for name, value in given.items() if value is not None}
    if names and names[0] not in (*given, "nodes", "decay"):
        raise ValueError(f"{call.name} needs its argument {names[0]}.")
    for name, value in given.items():
        if isinstance(value, Call):
            raise ValueError(f"{value.name} is not a value. Put an attribute's name in quotes.")
        if name in ("diff", "fixed") and not isinstance(value, bool):
            raise ValueError(f"{name} must be TRUE or FALSE.")
    return given


def _selection(value: Value) -> Any:
    """In R, numbers are places among the levels, unless they are inside I()."""
    if isinstance(value, Verbatim):
        return list(value.values)
    if value is True:
        return True
    listed = value if isinstance(value, list) else [value]
    if all(type(x) is int for x in listed):
        return Places(tuple(listed))  # type: ignore[arg-type]
    if not all(isinstance(x, str) for x in listed):
        raise ValueError("Choose levels by their places, by their names in quotes, or with TRUE.")
    return listed


def _without(base: Value) -> Value:
    places = base if isinstance(base, list) else [_number(base)]
    return True if places == [0] else [-_number(x) for x in places]


def _number(value: Value) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"Expected one number; got {value!r}.")
    return value


def _suggestion(name: str, choices: Mapping[str, Any]) -> str:
    by_lower_case = {str(choice).lower(): choice for choice in choices}
    close = difflib.get_close_matches(name.lower(), by_lower_case, 1)
    return f" Did you mean {by_lower_case[close[0]]}?" if close else ""


def _is_term(value: object) -> bool:
    return isinstance(value, Term)
