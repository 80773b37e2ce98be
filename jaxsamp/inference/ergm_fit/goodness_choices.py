"""What a goodness of fit compares: some distributions, and the statistics of some terms."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from jaxsamp.core.aliases import Kind
from jaxsamp.graphs.assembly import assemble
from jaxsamp.graphs.ergm import ERGM, model_of
from jaxsamp.graphs.formulas.syntax import parse
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.terms.term import Term
from jaxsamp.graphs.terms.triad_census import triadcensus
from jaxsamp.inference.ergm_fit.distributions import DISTRIBUTIONS, Distribution

GoodnessStatistics: TypeAlias = str | Term | Sequence[str | Term | Sequence[Term]]

_DEFAULTS: dict[Kind, str] = {
    "undirected": "degree + espartners + distance",
    "directed": "degree + espartners + distance",
    "bipartite": "degree + dspartners + distance",
}
_NAMES = {distribution.title: name for name, distribution in DISTRIBUTIONS.items()}
_NAMES |= {"esp": "espartners", "dsp": "dspartners", "triad census": "triadcensus"}


class ChosenStatistics(NamedTuple):
    """The panels of a goodness of fit."""

    distributions: list[Distribution]
    terms: dict[str, ERGM]  # a model of the terms to measure, by the panel's title


def chosen_statistics(
    statistics: GoodnessStatistics | None, model: ERGM, attributes: Mapping[str, Any]
) -> ChosenStatistics:
    """Read the caller's choice."""
    chosen = ChosenStatistics([], {})
    other_terms: list[Term] = []
    for item in _items(_DEFAULTS[model.kind] if statistics is None else statistics):
        name = _NAMES.get(item, item) if isinstance(item, str) else None
        if name in DISTRIBUTIONS:
            chosen.distributions.extend(_distributions(name, model.kind))
        elif name == "model":
            chosen.terms["model statistics"] = model
        elif name == "triadcensus":
            chosen.terms["triad census"] = _measuring([triadcensus(True)], model, attributes)
        else:
            terms = item if isinstance(item, str) else [item]
            other_terms.extend(_measuring(terms, model, attributes).terms)
    if other_terms:
        chosen.terms["statistics"] = _measuring(other_terms, model, attributes)
    if not (chosen.distributions or chosen.terms):
        raise ValueError(f"`statistics` is empty. Choose from {list(DISTRIBUTIONS)}, or any terms.")
    return chosen


def _items(statistics: GoodnessStatistics) -> Iterator[Any]:
    """Yield each term, and the text of each call in a formula."""
    for item in [statistics] if isinstance(statistics, str | Term) else statistics:
        if isinstance(item, str) and item not in _NAMES:
            yield from (item[slice(*call.span)] for call in parse(item))
        else:
            yield item


def _distributions(name: str, kind: Kind) -> list[Distribution]:
    """Return the distribution with this name. `degree` stands for every kind of degree."""
    found = [
        distribution
        for its_name, distribution in DISTRIBUTIONS.items()
        if its_name.endswith(name) and kind in distribution.kinds
    ]
    if not found:
        kinds = " or ".join(DISTRIBUTIONS[name].kinds)
        raise ValueError(f"{name} is for {kinds} graphs, but the model is {kind}.")
    return found


def _measuring(terms: Any, model: ERGM, attributes: Mapping[str, Any]) -> ERGM:
    """Return a model of these terms on the fitted model's nodes."""
    space = space_of(model)
    labels = None if space.order is None else space.order.labels
    allowed = space.highest
    return model_of(*assemble(terms, attributes, space, allowed, None, None, labels))
