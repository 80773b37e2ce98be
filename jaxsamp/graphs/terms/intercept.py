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
    """The coefficient that `edges` has once the covariates are centred."""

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
        """Return the terms without their levels, and the coefficients that keep the law."""
        value, at_coef = as_numpy(without_gradient(self))
        coef = as_numpy(coef)
        is_edges = np.arange(len(terms)) == _place_of_edges(terms)
        slopes = levels_of(terms) + is_edges  # of the intercept, in each coefficient
        value = value + ((coef - at_coef) * slopes).sum()
        centred_terms = tuple(
            dataclasses.replace(term, level=0.0) if isinstance(term, Independent) else term
            for term in terms
        )
        centred_coef = array_module(value, coef).where(is_edges, value, coef)
        return centred_terms, centred_coef.astype(coef.dtype)


def levels_of(terms: tuple[Term, ...]) -> Floats:
    """Return each term's level. Without `edges` there is nothing to cancel, and all count as 0."""
    if not any(isinstance(term, Edges) for term in terms):
        return np.zeros(len(terms))
    return np.array([term.level if isinstance(term, Independent) else 0.0 for term in terms])


def uncentring(terms: tuple[Term, ...]) -> Floats:
    """Return the matrix that turns the coefficients of the centred terms into those of these."""
    matrix = np.eye(len(terms))
    levels = levels_of(terms)
    if levels.any():
        matrix[_place_of_edges(terms)] -= levels
    return matrix


def _place_of_edges(terms: tuple[Term, ...]) -> int:
    return next(place for place, term in enumerate(terms) if isinstance(term, Edges))
