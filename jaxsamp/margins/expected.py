"""Nulls of independent cells, whose chances are fitted to the sums of a matrix."""

import jax
import numpy as np

from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.inputs.labelled import LabelledMatrix, labels_of
from jaxsamp.core.inputs.strata import Block, Strata
from jaxsamp.core.inputs.support import Support, within_masks
from jaxsamp.core.tracing import on_device
from jaxsamp.margins.maxent.entropy import max_entropy
from jaxsamp.margins.maxent.independent_cells import MaxEntropy


def fitted_log_odds(cells: Bools, support: Support, strata: Strata | None) -> Floats:
    """Return each cell's log-odds under the maximum-entropy law with the sums of `cells`.

    They are float64 whatever JAX's setting, since a p-value far in the tail multiplies many.
    """
    if strata is None:
        num_rows, num_cols = cells.shape
        blocks = [Block(np.arange(num_rows), np.arange(num_cols), support.kind)]
    else:
        blocks = list(strata.blocks(support.kind))
    log_odds = np.full(cells.shape, -np.inf)
    open_cells = support.open
    for block in blocks:
        allowed = open_cells[block.cells]
        ones = cells[block.cells] & allowed
        if not ones.any():
            continue
        cols = None if block.kind == "undirected" else ones.sum(0)
        mask = None if allowed.all() else allowed
        with jax.enable_x64():
            law = max_entropy(ones.sum(1), cols, kind=block.kind, allowed=mask)
        log_odds[block.cells] = law.log_odds
    if support.kind == "undirected":
        log_odds = np.maximum(log_odds, log_odds.T)
    log_odds[support.present] = np.inf
    return log_odds


def independent_cells(log_odds: Floats, data: LabelledMatrix) -> MaxEntropy:
    """Return the model with these fitted log-odds, under the data's labels."""
    return MaxEntropy(
        log_odds=on_device(log_odds),
        residual=on_device(np.zeros(())),
        ok=on_device(np.ones((), bool)),
        kind=data.kind or "bipartite",
        _labels=labels_of(data),
    )


def proportional_chances(data: LabelledMatrix) -> MaxEntropy:
    """Return the law in which a cell's chance is the mean of its row's fill and its column's.

    It is the second null of Bascompte, Jordano, Melián and Olesen, "The nested assembly of
    plant–animal mutualistic networks", PNAS 100 (2003), 9383–9387. A graph's fills leave out the
    diagonal.
    """
    cells, support = within_masks(data, None, None)
    row_fills = cells.sum(1) / np.maximum(support.allowed.sum(1), 1)
    col_fills = cells.sum(0) / np.maximum(support.allowed.sum(0), 1)
    chances = support.allowed * np.add.outer(row_fills, col_fills) / 2
    with np.errstate(divide="ignore"):
        return independent_cells(np.log(chances) - np.log1p(-chances), data)
