"""The arguments of each term in a formula, with the names and in the order of statnet's ergm 4."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxsamp.graphs.formulas.syntax import FormulaCall, Value
from jaxsamp.graphs.terms import (
    covariates,
    degree_ranges,
    degrees,
    differences,
    dyad_covariates,
    end_attributes,
    group_mixing,
    shared_partners,
    stars,
    triad_census,
    triads,
)

VALUED_MODELS = "Models of valued ties are not supported: a tie is present or absent."
_REQUIRED = ("attr", "x", "k", "d", "from", "lambda")  # where one of these comes first
_FLAGS = ("diff", "fixed")


class Signature(NamedTuple):
    """A term's function, and its arguments in a formula."""

    make: Callable[..., Any]
    arguments: tuple[str, ...]
    unsupported: Mapping[str, Value]  # these are accepted only at their defaults, given here


def _taking(
    arguments: str, functions: Sequence[Callable[..., Any]], **unsupported: Value
) -> dict[str, Signature]:
    names = tuple(arguments.split())
    return {make.__name__: Signature(make, names, unsupported) for make in functions}


SIGNATURES: dict[str, Signature] = {
    **_taking("", [covariates.edges, degrees.isolates, triads.twopath]),
    # Attributes.
    **_taking(
        "attr",
        [
            covariates.nodecov,
            end_attributes.nodeicov,
            end_attributes.nodeocov,
            end_attributes.b1cov,
            end_attributes.b2cov,
        ],
    ),
    **_taking("attr pow", [differences.absdiff]),
    **_taking("attr pow dir sign.action", [differences.diff]),
    **_taking(
        "attr base levels",
        [
            covariates.nodefactor,
            end_attributes.b1factor,
            end_attributes.b2factor,
            end_attributes.nodeifactor,
            end_attributes.nodeofactor,
            group_mixing.absdiffcat,
        ],
    ),
    **_taking("attr diff keep levels", [covariates.nodematch]),
    **_taking("attr base b1levels b2levels levels levels2", [group_mixing.nodemix]),
    **_taking("x attrname", [dyad_covariates.edgecov]),
    **_taking("base nodes", [end_attributes.sender, end_attributes.receiver]),
    **_taking("attr base levels nodes", [end_attributes.sociality], attr=None, levels=None),
    **_taking(
        "attr diff keep alpha beta byb2attr levels",
        [group_mixing.b1nodematch],
        alpha=1,
        beta=1,
        byb2attr=None,
    ),
    **_taking(
        "attr diff keep alpha beta byb1attr levels",
        [group_mixing.b2nodematch],
        alpha=1,
        beta=1,
        byb1attr=None,
    ),
    # Degrees.
    **_taking(
        "k attr levels",
        [stars.kstar, stars.istar, stars.ostar, stars.b1star, stars.b2star],
        attr=None,
        levels=None,
    ),
    **_taking("lambda fixed", [stars.altkstar]),
    **_taking("by levels", [degrees.concurrent]),
    **_taking(
        "d by homophily levels",
        # statnet's help leaves out the `homophily` of the last two, but its code takes it.
        [degrees.degree, degrees.idegree, degrees.odegree, degrees.b1degree, degrees.b2degree],
        homophily=False,
    ),
    **_taking(
        "from to by homophily levels",
        [
            degree_ranges.degrange,
            degree_ranges.idegrange,
            degree_ranges.odegrange,
            degree_ranges.b1degrange,
            degree_ranges.b2degrange,
        ],
        homophily=False,
    ),
    **_taking(
        "decay fixed attr cutoff levels",
        [
            degrees.gwdegree,
            degrees.gwidegree,
            degrees.gwodegree,
            degrees.gwb1degree,
            degrees.gwb2degree,
        ],
    ),
    # Reciprocity, triads and shared partners.
    **_taking("same by diff keep levels", [triads.mutual]),
    **_taking(
        "attr diff levels",
        [triads.triangle, triads.ttriple, triads.ctriple],
        attr=None,
        diff=False,
        levels=None,
    ),
    **_taking("levels", [triad_census.triadcensus]),
    **_taking(
        "attr levels",
        [shared_partners.transitiveties, shared_partners.cyclicalties],
        attr=None,
        levels=None,
    ),
    **_taking("d type", [shared_partners.esp, shared_partners.dsp]),
    **_taking("decay fixed cutoff", [shared_partners.gwb1dsp, shared_partners.gwb2dsp]),
    **_taking(
        "decay fixed cutoff type",
        [shared_partners.gwesp, shared_partners.gwdsp, shared_partners.gwnsp],
    ),
}
SYNONYMS = {
    "ctriad": "ctriple",
    "ddsp": "dsp",
    "desp": "esp",
    "dgwdsp": "gwdsp",
    "dgwesp": "gwesp",
    "dgwnsp": "gwnsp",
    "m2star": "twopath",
    "nodemain": "nodecov",
    "triangles": "triangle",
    "ttriad": "ttriple",
}


def match_arguments(
    call: FormulaCall, names: Sequence[str], unsupported: Mapping[str, Value]
) -> dict[str, Any]:
    """Name a call's arguments. As in R, keywords match first, and the others fill what is left.

    An argument that is given as NULL is there as `None`. Those that are unsupported are left out.
    """
    keywords: dict[str, Value] = {}
    for keyword, value in call.keywords.items():
        name = _full_name(call, keyword, names)
        if name in keywords:
            raise ValueError(f"{name} is given twice.")
        keywords[name] = value
    left = [name for name in names if name not in keywords]
    if len(call.arguments) > len(left):
        raise ValueError(f"{call.name} has too many arguments. {_takes(names)}")
    given = dict(zip(left, call.arguments, strict=False)) | keywords

    for name, default in unsupported.items():
        if given.pop(name, default) != default:
            raise ValueError(f"statnet's argument `{name}` of {call.name} is not supported here.")
    first = names[0] if names else None
    if first in _REQUIRED and first not in unsupported and given.get(first) is None:
        raise ValueError(f"{call.name} needs its argument {first}.")
    for name in _FLAGS:
        if not isinstance(given.get(name), bool | None):
            raise ValueError(f"{name} must be TRUE or FALSE.")
    return given


def _full_name(call: FormulaCall, keyword: str, names: Sequence[str]) -> str:
    """Return the argument that a keyword names. As in R, a beginning is enough if it is unique."""
    if keyword in names:
        return keyword
    if keyword == "attrname" and "attr" in names:  # its name before ergm 3.10
        return "attr"
    if keyword == "form":
        raise ValueError(f"The argument `form` is for valued ties. {VALUED_MODELS}")
    candidates = [name for name in names if name.startswith(keyword) and name not in call.keywords]
    if len(candidates) != 1:
        raise ValueError(f"{call.name} has no argument {keyword}. {_takes(names)}")
    return candidates[0]


def _takes(names: Sequence[str]) -> str:
    return f"It takes {', '.join(names)}." if names else "It takes none."
