"""Terms whose decays are parameters. As in statnet, each decay follows its term's coefficient."""

from collections.abc import Sequence

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools
from jaxsamp.graphs.terms.geometric import Geometric, reweighted, weighting_of
from jaxsamp.graphs.terms.term import Term


def free_decays(terms: Sequence[Term]) -> dict[int, Geometric]:
    """By their terms' places. An offset's decay is fixed."""
    found = {place: weighting_of(term) for place, term in enumerate(terms) if not term.is_offset}
    return {place: x for place, x in found.items() if x is not None and not x.is_fixed}


def parameter_names(terms: Sequence[Term]) -> tuple[str, ...]:
    curved = free_decays(terms)
    own = ([x.name, f"{x.name}.decay"][: 1 + (k in curved)] for k, x in enumerate(terms))
    return tuple(name for names in own for name in names)


def which_are_decays(terms: Sequence[Term]) -> Bools:
    """Among the parameters."""
    return np.insert(np.zeros(len(terms), bool), [place + 1 for place in free_decays(terms)], True)


def with_decays(terms: Sequence[Term], decays: AnyArray) -> tuple[Term, ...]:
    """With the free decays fixed at these values."""
    by_place = {place: decays[number] for number, place in enumerate(free_decays(terms))}
    return tuple(
        reweighted(x, decay=Geometric.of(by_place[k], x.name).decay, is_fixed=True)
        if k in by_place
        else x
        for k, x in enumerate(terms)
    )


def with_slopes(terms: Sequence[Term], decays: AnyArray) -> tuple[Term, ...]:
    """A term for each parameter. A decay's is the derivative in it of its term's statistic."""
    curved = free_decays(terms)
    listed = []
    for place, term in enumerate(with_decays(terms, decays)):
        listed += [term, reweighted(term, is_slope=True)] if place in curved else [term]
    return tuple(listed)
