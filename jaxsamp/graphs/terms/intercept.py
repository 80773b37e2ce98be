"""Covariates that are far from 0, such as years or timestamps.

Their level acts as a multiple of `edges`, whose coefficient then all but cancels it. What is left,
the intercept, is worked out in float64, and samplers and fits see only centred covariates.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import AnyArray, Floats
from jaxsamp.core.tracing import array_module, as_numpy, on_device, without_gradient
from jaxsamp.graphs.terms.covariates import Edges
from jaxsamp.graphs.terms.term import Independent, Term


class Intercept(NamedTuple):
    value: AnyArray
    at_coef: AnyArray  # a model's leaves can be changed, and the intercept must follow

    @classmethod
    def of(cls, terms: tuple[Term, ...], coef: AnyArray) -> "Intercept | None":
        levels = levels_of(terms)
        if not levels.any():
            return None
        value = coef[_place_of_edges(terms)] + (coef * levels).sum()
        return on_device(without_gradient(cls(value, coef)))

    def centre(self, terms: tuple[Term, ...], coef: AnyArray) -> tuple[tuple[Term, ...], AnyArray]:
        (value, at_coef), coef = as_numpy((without_gradient(self), coef))
        is_edges = np.arange(len(terms)) == _place_of_edges(terms)
        value = value + ((coef - at_coef) * (levels_of(terms) + is_edges)).sum()
        plain = tuple(
            dataclasses.replace(term, level=0.0) if isinstance(term, Independent) else term
            for term in terms
        )
        return plain, array_module(value, coef).where(is_edges, value, coef).astype(coef.dtype)


def levels_of(terms: tuple[Term, ...]) -> Floats:
    """Without `edges` there is nothing to cancel, and they count as 0."""
    has_edges = any(isinstance(term, Edges) for term in terms)
    return np.array([x.level if has_edges and isinstance(x, Independent) else 0.0 for x in terms])


def uncentring(terms: tuple[Term, ...]) -> Floats:
    """The matrix that turns the coefficients of the centred terms into those of these."""
    matrix = np.eye(len(terms))
    levels = levels_of(terms)
    if levels.any():
        matrix[_place_of_edges(terms)] -= levels
    return matrix


def _place_of_edges(terms: tuple[Term, ...]) -> int:
    return next(place for place, term in enumerate(terms) if isinstance(term, Edges))
