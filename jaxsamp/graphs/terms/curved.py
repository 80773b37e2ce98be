"""Terms whose decays are parameters. As in statnet, each decay follows its term's coefficient."""

from collections.abc import Sequence

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools
from jaxsamp.graphs.terms.geometric import Geometric, reweighted, weighting_of
from jaxsamp.graphs.terms.term import Term


def free_decays(terms: Sequence[Term]) -> dict[int, Geometric]:
    """Return the weightings whose decays are estimated, by their terms' places.

    An offset's decay is always fixed.
    """
    free = {}
    for place, term in enumerate(terms):
        weighting = weighting_of(term)
        if weighting is not None and not weighting.is_fixed and not term.is_offset:
            free[place] = weighting
    return free


def parameter_names(terms: Sequence[Term]) -> tuple[str, ...]:
    curved = free_decays(terms)
    names = []
    for place, term in enumerate(terms):
        names.append(term.name)
        if place in curved:
            names.append(f"{term.name}.decay")
    return tuple(names)


def which_are_decays(terms: Sequence[Term]) -> Bools:
    """Return a bool for each parameter, which is true for a decay and false for a coefficient."""
    after_curved_terms = [place + 1 for place in free_decays(terms)]
    return np.insert(np.zeros(len(terms), bool), after_curved_terms, True)


def with_decays(terms: Sequence[Term], decays: AnyArray) -> tuple[Term, ...]:
    """Return the terms with their free decays fixed at these values."""
    fixed = list(terms)
    for number, place in enumerate(free_decays(terms)):
        checked = Geometric.of(decays[number], terms[place].name)
        fixed[place] = reweighted(terms[place], decay=checked.decay, is_fixed=True)
    return tuple(fixed)


def with_slopes(terms: Sequence[Term], decays: AnyArray) -> tuple[Term, ...]:
    """Return a term for each parameter. A decay's is the derivative of its term's statistic."""
    curved = free_decays(terms)
    by_parameter = []
    for place, term in enumerate(with_decays(terms, decays)):
        by_parameter.append(term)
        if place in curved:
            by_parameter.append(reweighted(term, is_slope=True))
    return tuple(by_parameter)
