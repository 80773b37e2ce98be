"""What each term of a formula means: statnet's arguments and names, over our term functions."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, get_args

import jax
import numpy as np

from jaxsamp.core.errors import check_choice, warn
from jaxsamp.core.inputs.node_values import with_naming
from jaxsamp.graphs.formulas.named_attributes import NamedAttributes, suggestion
from jaxsamp.graphs.formulas.selections import with_selections
from jaxsamp.graphs.formulas.signatures import SIGNATURES, SYNONYMS, VALUED_MODELS, match_arguments
from jaxsamp.graphs.formulas.syntax import (
    R_EXPRESSIONS,
    FormulaCall,
    Value,
    Verbatim,
    as_list,
    error_at,
    parse,
)
from jaxsamp.graphs.terms import covariates
from jaxsamp.graphs.terms.geometric import reweighted
from jaxsamp.graphs.terms.levels import LevelPositions
from jaxsamp.graphs.terms.shared_partners import PartnerType
from jaxsamp.graphs.terms.term import Term, check_num_terms

_FIRST_DECAY = 0.5  # of one that is to be estimated, if none is given
_FIXED_AT_ZERO = ("gwb1dsp", "gwb2dsp")  # if no decay is given
_ONE_FOR_EACH_ATTRIBUTE = ("nodecov", "nodeicov", "nodeocov", "b1cov", "b2cov")
_OF_ONE_NUMBER = ("absdiff", "absdiffcat", "diff")
# These leave out their first level, unless this argument is given.
_DROPPING_FIRST = {
    **dict.fromkeys(("nodefactor", "nodeifactor", "nodeofactor", "b1factor", "b2factor"), "levels"),
    "nodemix": "levels2",
}
_VALUED_TERMS = (
    *("sum", "nonzero", "atleast", "atmost", "equalto", "greaterthan", "smallerthan"),
    *("ininterval", "transitiveweights", "cyclicalweights", "nodecovar", "nodeicovar"),
    *("nodeocovar", "nodesqrtcovar", "CMP"),
)


def terms_of(formula: str, attributes: NamedAttributes) -> list[tuple[Any, FormulaCall]]:
    """Return each term of a formula with the call that made it."""
    found = []
    for call in parse(formula):
        try:
            found.append((_build(call, attributes), call))
        except (ValueError, TypeError) as error:
            raise error_at(formula, call.span, str(error)) from None
    return found


def _build(call: FormulaCall, attributes: NamedAttributes) -> Any:
    if call.name == "offset":
        return _offset(call, attributes)
    name = SYNONYMS.get(call.name, call.name)
    if name in _VALUED_TERMS:
        raise ValueError(f"{name} is a term of valued ties. {VALUED_MODELS}")
    if name not in SIGNATURES:
        raise ValueError(f"There is no term {name}.{suggestion(name, SIGNATURES)}")
    make, arguments, unsupported = SIGNATURES[name]
    given = match_arguments(call, arguments, unsupported)
    if name == "edgecov":
        return _dyad_covariate(make, given, attributes)
    _check_values(given)
    if name == "triadcensus":  # its levels are numbered from 0, and are not places
        levels = given.get("levels")
        return make(levels.values if isinstance(levels, Verbatim) else levels)
    if name == "nodemix":
        _warn_of_levels_of_both_sides(given, attributes)

    given = with_selections(name, arguments, given)
    given = {option: value for option, value in given.items() if value is not None}
    _warn_of_letter_case(name, given, attributes)
    given.pop("cutoff", None)  # nothing is cut off here
    suffix = ""
    if "type" in given:
        given["type"] = str(given["type"]).upper()
        check_choice(f"The type of {name}", given["type"], get_args(PartnerType))
        if attributes.space.kind != "directed":
            del given["type"]  # without directions, all the types are the same
    if "type" in arguments and attributes.space.kind == "directed":
        suffix = f".{given.get('type', 'OTP')}"  # statnet names the type of partner in a digraph

    first_argument = arguments[0] if arguments else None
    if first_argument == "attr" and "attr" in given:
        return _attribute_terms(name, given, attributes)
    # The third argument of gwdegree is an attribute, but a number there can only be a cutoff.
    if "attr" in given and not isinstance(attribute := given.pop("attr"), int | float):
        given["by"] = attribute
    for option in given.keys() & {"by", "same"}:
        given["name"], given[option] = attributes.groups(name, given[option])

    if first_argument == "decay":
        return _weighted_term(name, suffix, given)
    if first_argument == "lambda":
        return _alternating_stars(make, given)
    if first_argument == "from":
        return make(given.pop("from"), given.pop("to", math.inf), **given)
    if first_argument in ("k", "d"):
        return _term_for_each_count(name, suffix, given.pop(first_argument), given)
    return make(**given)


def _offset(call: FormulaCall, attributes: NamedAttributes) -> Any:
    if call.keywords or len(call.arguments) != 1 or not isinstance(call.arguments[0], FormulaCall):
        raise ValueError("offset() takes one term. Its coefficient is given by `offset_coef`.")
    return covariates.offset(_build(call.arguments[0], attributes))


def _check_values(given: dict[str, Any]) -> None:
    for value in given.values():
        if isinstance(value, FormulaCall):
            raise ValueError(
                f"{value.name} is not a value. Put an attribute's name in quotes. {R_EXPRESSIONS}"
            )


def _warn_of_levels_of_both_sides(given: dict[str, Any], attributes: NamedAttributes) -> None:
    if attributes.space.kind == "bipartite" and given.get("levels") not in (None, True):
        warn(
            "In a bipartite graph statnet ignores the `levels` of nodemix, but here they choose "
            "the groups of both sides. With `b1levels` and `b2levels` the two agree."
        )


def _warn_of_letter_case(name: str, given: dict[str, Any], attributes: NamedAttributes) -> None:
    """Warn if levels are chosen by their places, and R would most likely sort them otherwise."""
    drops_first = name in _DROPPING_FIRST and _DROPPING_FIRST[name] not in given
    has_places = drops_first or any(isinstance(x, LevelPositions) for x in given.values())
    labels = given.get("attr", given.get("by", given.get("same")))
    if not has_places or not isinstance(labels, str | list):
        return
    label, attribute = attributes.groups(name, labels)
    values, _ = with_naming(attribute)
    if np.ndim(values) != 1 or getattr(getattr(values, "dtype", None), "ordered", False):
        return
    levels = sorted({str(level) for level in values if isinstance(level, str)})
    if levels != sorted(levels, key=str.casefold):
        warn(
            f"{name} takes the levels of {label!r} by their places. Here capitals sort first, so "
            f"{levels[0]!r} is the first, but R usually ignores case. To be sure of the same "
            "model, choose the levels by their names."
        )


def _attribute_terms(name: str, given: dict[str, Any], attributes: NamedAttributes) -> Any:
    make = SIGNATURES[name].make
    labels = given.pop("attr")
    if "sign.action" in given:
        given["sign_action"] = given.pop("sign.action")
    if name in _ONE_FOR_EACH_ATTRIBUTE:
        return [make(attributes.one(name, label), name=label) for label in as_list(labels)]
    if name in _OF_ONE_NUMBER and len(as_list(labels)) > 1:
        raise ValueError(f"{name} takes one attribute.")
    label, values = attributes.groups(name, labels)
    return make(values, name=label, **given)


def _dyad_covariate(
    make: Callable[..., Any], given: dict[str, Any], attributes: NamedAttributes
) -> Any:
    """Make `edgecov`, whose matrix or graph may be named without quotes."""
    label = given["x"]
    if isinstance(label, FormulaCall) and not (label.arguments or label.keywords):
        label = label.name
        given["x"] = label
    _check_values(given)
    attrname = given.get("attrname")
    if not isinstance(attrname, str | None):
        raise ValueError("The attrname of edgecov is the name of an edge attribute, in quotes.")
    return make(attributes.one("edgecov", label), attrname=attrname, name=attrname or label)


def _weighted_term(name: str, suffix: str, given: dict[str, Any]) -> Term:
    """Make a geometrically weighted term, under the name that statnet gives it."""
    is_fixed = given.pop("fixed", False)
    if is_fixed and name in _FIXED_AT_ZERO:
        given.setdefault("decay", 0)
    if is_fixed and "decay" not in given:
        raise ValueError(f"{name} needs the decay that is to be fixed.")
    if "by" in given and not is_fixed:
        raise ValueError(f"With its argument `attr`, {name} needs fixed=TRUE.")
    decay = _number(given.pop("decay", _FIRST_DECAY))
    term: Term = SIGNATURES[name].make(decay, **given)
    if "by" in given:
        return term
    if not is_fixed:
        return dataclasses.replace(reweighted(term, is_fixed=False), name=name + suffix)
    short_name = name.replace("degree", "deg")
    return dataclasses.replace(term, name=f"{short_name}{suffix}.fixed.{decay:.15g}")


def _alternating_stars(make: Callable[..., Any], given: dict[str, Any]) -> Any:
    if not given.get("fixed"):
        raise ValueError(
            "altkstar needs fixed=TRUE. To estimate lambda, use gwdegree, whose decay is its log."
        )
    return make(_number(given["lambda"]))


def _term_for_each_count(name: str, suffix: str, counts: Any, given: dict[str, Any]) -> Any:
    make = SIGNATURES[name].make
    numbers = np.atleast_1d(counts).tolist()
    check_num_terms(name, len(numbers))
    if "by" in given:
        return make(numbers, **given)
    made = [make(number, **given) for number in numbers]
    terms: list[Term] = jax.tree.leaves(made, _is_term)
    return [
        dataclasses.replace(term, name=f"{name}{suffix}{number}")
        for term, number in zip(terms, numbers, strict=True)
    ]


def _number(value: Value) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"Expected one number; got {value!r}.")
    return value


def _is_term(value: object) -> bool:
    return isinstance(value, Term)
