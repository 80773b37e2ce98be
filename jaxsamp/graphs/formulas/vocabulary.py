"""What each term of a formula means: statnet's arguments and names, over our term functions."""

import dataclasses
import difflib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsamp.graphs.formulas.syntax import FormulaCall, Value, Verbatim, as_list, error_at, parse
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms import (
    covariates,
    degrees,
    end_attributes,
    group_mixing,
    shared_partners,
    triads,
)
from jaxsamp.graphs.terms.geometric import reweighted
from jaxsamp.graphs.terms.levels import LevelPositions
from jaxsamp.graphs.terms.term import Term, check_num_terms


class _Entry(NamedTuple):
    """A term's function, and the names of the arguments that it takes in a formula."""

    make: Callable[..., Any]
    arguments: tuple[str, ...]  # in statnet's order


# The term functions, by the arguments that they take in a formula.
_BY_ARGUMENTS: dict[tuple[str, ...], list[Callable[..., Any]]] = {
    (): [
        covariates.edges,
        degrees.isolates,
        degrees.concurrent,
        triads.mutual,
        triads.triangle,
        triads.ttriple,
        triads.ctriple,
        triads.twopath,
        shared_partners.transitiveties,
        shared_partners.cyclicalties,
    ],
    ("attr",): [
        covariates.nodecov,
        covariates.absdiff,
        group_mixing.absdiffcat,
        end_attributes.nodeicov,
        end_attributes.nodeocov,
        end_attributes.b1cov,
        end_attributes.b2cov,
    ],
    ("attr", "base", "levels"): [
        covariates.nodefactor,
        end_attributes.b1factor,
        end_attributes.b2factor,
        end_attributes.nodeifactor,
        end_attributes.nodeofactor,
    ],
    ("attr", "diff", "levels"): [
        covariates.nodematch,
        group_mixing.b1nodematch,
        group_mixing.b2nodematch,
    ],
    ("attr", "levels", "levels2"): [group_mixing.nodemix],
    ("x",): [covariates.edgecov],
    ("nodes",): [end_attributes.sender, end_attributes.receiver, end_attributes.sociality],
    ("k",): [degrees.kstar, degrees.istar, degrees.ostar, degrees.b1star, degrees.b2star],
    ("d",): [degrees.degree, degrees.idegree, degrees.odegree, degrees.b1degree, degrees.b2degree],
    ("d", "type"): [shared_partners.esp, shared_partners.dsp],
    ("decay", "fixed", "cutoff"): [
        degrees.gwdegree,
        degrees.gwidegree,
        degrees.gwodegree,
        degrees.gwb1degree,
        degrees.gwb2degree,
        shared_partners.gwb1dsp,
        shared_partners.gwb2dsp,
    ],
    ("decay", "fixed", "cutoff", "type"): [
        shared_partners.gwesp,
        shared_partners.gwdsp,
        shared_partners.gwnsp,
    ],
}
_TERMS = {
    function.__name__: _Entry(function, arguments)
    for arguments, functions in _BY_ARGUMENTS.items()
    for function in functions
}
_FIRST_DECAY = 0.5  # of one that is to be estimated, if none is given
_HAVE_DEFAULTS = ("nodes", "decay")  # the only first arguments that may be left out
_SYNONYMS = {"triangles": "triangle", "ttriad": "ttriple", "ctriad": "ctriple", "m2star": "twopath"}


def terms_of(
    formula: str, known: Mapping[str, Any], space: GraphSpace
) -> list[tuple[Any, FormulaCall]]:
    """Return each term of a formula with the call that made it. `known` has the attributes."""
    found = []
    for call in parse(formula):
        try:
            found.append((_build(call, known, space), call))
        except (ValueError, TypeError) as error:
            raise error_at(formula, call.span, str(error)) from None
    return found


def _build(call: FormulaCall, known: Mapping[str, Any], space: GraphSpace) -> Any:
    if call.name == "offset":
        if (
            call.keywords
            or len(call.arguments) != 1
            or not isinstance(call.arguments[0], FormulaCall)
        ):
            raise ValueError("offset() takes one term. Its coefficient is given by `offset_coef`.")
        return covariates.offset(_build(call.arguments[0], known, space))
    name = _SYNONYMS.get(call.name, call.name)
    if name not in _TERMS:
        raise ValueError(f"There is no term {name}.{_suggestion(name, _TERMS)}")
    make, argument_names = _TERMS[name]
    given = _match_arguments(call, argument_names)
    given.pop("cutoff", None)  # nothing is cut off here
    if "base" in given:
        given.setdefault("levels", _levels_without(given.pop("base")))
    for option in given.keys() & {"levels", "levels2", "nodes"}:
        given[option] = _selection(given[option])

    # statnet names the type of partner in a digraph.
    suffix = ""
    if space.kind == "directed" and "type" in argument_names:
        suffix = f".{given.get('type', 'OTP')}"

    first_argument = argument_names[0] if argument_names else None
    if first_argument in ("attr", "x"):
        label = given.pop(first_argument)
        return make(_attribute(name, label, known), name=label, **given)
    if first_argument == "decay":
        return _weighted_term(name, suffix, given)
    if first_argument in ("k", "d"):
        counts = given.pop(first_argument)
        return _term_for_each_count(name, suffix, counts, given)
    return make(**given)


def _attribute(term_name: str, label: Value, known: Mapping[str, Any]) -> Any:
    if not isinstance(label, str):
        raise ValueError(f"{term_name} needs an attribute's name, in quotes.")
    if label not in known:
        choices = f"The attributes are {list(known)}." if known else "Pass them as `attributes`."
        raise ValueError(f"There is no attribute {label!r}.{_suggestion(label, known)} {choices}")
    return known[label]


def _weighted_term(name: str, suffix: str, given: dict[str, Any]) -> Term:
    """Make a geometrically weighted term, under the name that statnet gives it."""
    is_fixed = given.pop("fixed", False)
    if is_fixed and "decay" not in given:
        raise ValueError(f"{name} needs the decay that is to be fixed.")
    decay = _number(given.pop("decay", _FIRST_DECAY))
    term: Term = reweighted(_TERMS[name].make(decay, **given), is_fixed=is_fixed)
    if not is_fixed:
        return dataclasses.replace(term, name=name + suffix)
    short_name = name.replace("degree", "deg")
    return dataclasses.replace(term, name=f"{short_name}{suffix}.fixed.{decay:.15g}")


def _term_for_each_count(name: str, suffix: str, counts: Any, given: dict[str, Any]) -> list[Term]:
    numbers = np.atleast_1d(counts).tolist()
    check_num_terms(name, len(numbers))
    made = [_TERMS[name].make(number, **given) for number in numbers]
    terms: list[Term] = jax.tree.leaves(made, _is_term)
    return [
        dataclasses.replace(term, name=f"{name}{suffix}{number}")
        for term, number in zip(terms, numbers, strict=True)
    ]


def _match_arguments(call: FormulaCall, names: tuple[str, ...]) -> dict[str, Any]:
    """Name a call's arguments. As in R, keywords match first, and the others fill what is left."""
    takes = f"It takes {', '.join(names)}." if names else "It takes none."
    if unknown := call.keywords.keys() - set(names):
        raise ValueError(f"{call.name} has no argument {min(unknown)}. {takes}")
    left = [name for name in names if name not in call.keywords]
    if len(call.arguments) > len(left):
        raise ValueError(f"{call.name} has too many arguments. {takes}")
    given = dict(zip(left, call.arguments, strict=False)) | call.keywords
    given = {name: value for name, value in given.items() if value is not None}
    if names and names[0] not in given and names[0] not in _HAVE_DEFAULTS:
        raise ValueError(f"{call.name} needs its argument {names[0]}.")
    for name, value in given.items():
        if isinstance(value, FormulaCall):
            raise ValueError(f"{value.name} is not a value. Put an attribute's name in quotes.")
        if name in ("diff", "fixed") and not isinstance(value, bool):
            raise ValueError(f"{name} must be TRUE or FALSE.")
    return given


def _selection(value: Value) -> Any:
    """Turn a value into `Levels`. As in R, numbers are positions unless they are inside I()."""
    if isinstance(value, Verbatim):
        return list(value.values)
    if value is True:
        return True
    listed = as_list(value)
    if all(type(x) is int for x in listed):
        return LevelPositions(tuple(listed))  # type: ignore[arg-type]
    if not all(isinstance(x, str) for x in listed):
        raise ValueError("Choose levels by their places, by their names in quotes, or with TRUE.")
    return listed


def _levels_without(base: Value) -> Value:
    """Turn statnet's `base`, the positions to leave out or 0 for none, into its `levels`."""
    places = base if isinstance(base, list) else [_number(base)]
    if places == [0]:
        return True
    return [-_number(place) for place in places]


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
