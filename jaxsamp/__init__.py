"""Random binary matrices, graphs and vectors in large batches, on JAX.

The public interface is the names exported here. Anything imported from a deeper path may change.
"""

import importlib
from typing import TYPE_CHECKING

from jaxsamp.core.compilation import source  # noqa: F401  (it notes which source is being imported)
from jaxsamp.core.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxsamp import datasets, mcmc, stats, terms
    from jaxsamp.core.errors import ConvergenceError, InfeasibleError, SamplingWarning
    from jaxsamp.core.execution.settings import settings
    from jaxsamp.core.inputs.labelled import LabelledMatrix
    from jaxsamp.core.results.draws import Draws, Estimate
    from jaxsamp.core.statistics.host_statistics import on_host, pack_bits
    from jaxsamp.correlated.correlated_binary import CorrelatedBinary
    from jaxsamp.correlated.request import correlation_range
    from jaxsamp.counts.count_margins import CountMargins
    from jaxsamp.graphs.biased_net import BiasedNet
    from jaxsamp.graphs.ergm import ERGM
    from jaxsamp.inference.ergm_fit.diagnostics import FitDiagnostics
    from jaxsamp.inference.ergm_fit.fit import fit_ergm
    from jaxsamp.inference.ergm_fit.fit_result import ERGMFit
    from jaxsamp.inference.ergm_fit.goodness import GoodnessOfFit
    from jaxsamp.inference.ergm_fit.likelihood import log_normalizer_ratio
    from jaxsamp.inference.ergm_fit.statistics import graph_statistics
    from jaxsamp.inference.expectation import expectation
    from jaxsamp.inference.null_tests.null_result import NullTestResult
    from jaxsamp.inference.null_tests.null_test import null_test
    from jaxsamp.inference.null_tests.result_tables import StatisticResults, StudyResults
    from jaxsamp.inference.null_tests.study import null_tests
    from jaxsamp.inference.pair_tests.pair_result import PairTestResult
    from jaxsamp.inference.pair_tests.pair_test import pair_test
    from jaxsamp.inference.summaries.streaming import Summary, chunks, summarize
    from jaxsamp.io.archive.reading import read_draws
    from jaxsamp.io.archive.writing import write_draws
    from jaxsamp.io.readers.read import read_attributes, read_matrix, read_missing
    from jaxsamp.margins.fixed import FixedMargins
    from jaxsamp.margins.loose import LooseMargins
    from jaxsamp.margins.maxent.entropy import max_entropy
    from jaxsamp.margins.maxent.independent_cells import MaxEntropy

__all__ = [
    "ERGM",
    "BiasedNet",
    "ConvergenceError",
    "CorrelatedBinary",
    "CountMargins",
    "Draws",
    "ERGMFit",
    "Estimate",
    "FitDiagnostics",
    "FixedMargins",
    "GoodnessOfFit",
    "InfeasibleError",
    "LabelledMatrix",
    "LooseMargins",
    "MaxEntropy",
    "NullTestResult",
    "PairTestResult",
    "SamplingWarning",
    "StatisticResults",
    "StudyResults",
    "Summary",
    "chunks",
    "correlation_range",
    "datasets",
    "expectation",
    "fit_ergm",
    "graph_statistics",
    "log_normalizer_ratio",
    "max_entropy",
    "mcmc",
    "null_test",
    "null_tests",
    "on_host",
    "pack_bits",
    "pair_test",
    "read_attributes",
    "read_draws",
    "read_matrix",
    "read_missing",
    "settings",
    "stats",
    "summarize",
    "terms",
    "write_draws",
]

# A name is imported when it is first used, so that a short job does not wait for all the others.
_MODULES = ("datasets", "mcmc", "stats", "terms")
_HOMES = {
    "core.results.draws": ("Draws", "Estimate"),
    "core.errors": ("ConvergenceError", "InfeasibleError", "SamplingWarning"),
    "core.statistics.host_statistics": ("on_host", "pack_bits"),
    "core.inputs.labelled": ("LabelledMatrix",),
    "core.execution.settings": ("settings",),
    "correlated.correlated_binary": ("CorrelatedBinary",),
    "correlated.request": ("correlation_range",),
    "counts.count_margins": ("CountMargins",),
    "graphs.biased_net": ("BiasedNet",),
    "graphs.ergm": ("ERGM",),
    "inference.expectation": ("expectation",),
    "inference.ergm_fit.diagnostics": ("FitDiagnostics",),
    "inference.ergm_fit.fit": ("fit_ergm",),
    "inference.ergm_fit.fit_result": ("ERGMFit",),
    "inference.ergm_fit.statistics": ("graph_statistics",),
    "inference.ergm_fit.goodness": ("GoodnessOfFit",),
    "inference.ergm_fit.likelihood": ("log_normalizer_ratio",),
    "inference.null_tests.null_test": ("null_test",),
    "inference.null_tests.null_result": ("NullTestResult",),
    "inference.null_tests.result_tables": ("StatisticResults", "StudyResults"),
    "inference.pair_tests.pair_result": ("PairTestResult",),
    "inference.null_tests.study": ("null_tests",),
    "inference.pair_tests.pair_test": ("pair_test",),
    "inference.summaries.streaming": ("Summary", "chunks", "summarize"),
    "io.archive.reading": ("read_draws",),
    "io.archive.writing": ("write_draws",),
    "io.readers.read": ("read_attributes", "read_matrix", "read_missing"),
    "margins.maxent.entropy": ("max_entropy",),
    "margins.maxent.independent_cells": ("MaxEntropy",),
    "margins.fixed": ("FixedMargins",),
    "margins.loose": ("LooseMargins",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return importlib.import_module(f"jaxsamp.{name}")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"jaxsamp.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'jaxsamp' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__all__, "__version__"})
