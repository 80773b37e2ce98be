"""Random binary matrices, graphs and vectors in large batches, on JAX.

The public interface is the names exported here. Anything imported from a deeper path may change.
"""

import importlib
from typing import TYPE_CHECKING

from jaxsamp.core import source  # noqa: F401  (it notes which source is being imported)

if TYPE_CHECKING:
    from jaxsamp import datasets, mcmc, stats, terms
    from jaxsamp.core.draws import Draws, Estimate
    from jaxsamp.core.errors import ConvergenceError, InfeasibleError, SamplingWarning
    from jaxsamp.core.host import on_host, pack_bits
    from jaxsamp.core.labelled import LabelledMatrix
    from jaxsamp.core.settings import settings
    from jaxsamp.correlated.model import CorrelatedBinary
    from jaxsamp.correlated.request import correlation_range
    from jaxsamp.graphs.biased import BiasedNet
    from jaxsamp.graphs.ergm import ERGM
    from jaxsamp.inference.expectation import expectation
    from jaxsamp.inference.fit import ERGMFit, fit_ergm
    from jaxsamp.inference.goodness import GoodnessOfFit
    from jaxsamp.inference.likelihood import log_normalizer_ratio
    from jaxsamp.inference.null_test import null_test
    from jaxsamp.inference.result import NullTestResult
    from jaxsamp.inference.streaming import Summary, chunks, summarize
    from jaxsamp.io.archive import read_draws, write_draws
    from jaxsamp.io.read import read_attributes, read_matrix
    from jaxsamp.margins.entropy import MaxEntropy, max_entropy
    from jaxsamp.margins.fixed import FixedMargins
    from jaxsamp.margins.loose import LooseMargins

__version__ = "0.1.0"

__all__ = [
    "ERGM",
    "BiasedNet",
    "ConvergenceError",
    "CorrelatedBinary",
    "Draws",
    "ERGMFit",
    "Estimate",
    "FixedMargins",
    "GoodnessOfFit",
    "InfeasibleError",
    "LabelledMatrix",
    "LooseMargins",
    "MaxEntropy",
    "NullTestResult",
    "SamplingWarning",
    "Summary",
    "chunks",
    "correlation_range",
    "datasets",
    "expectation",
    "fit_ergm",
    "log_normalizer_ratio",
    "max_entropy",
    "mcmc",
    "null_test",
    "on_host",
    "pack_bits",
    "read_attributes",
    "read_draws",
    "read_matrix",
    "settings",
    "stats",
    "summarize",
    "terms",
    "write_draws",
]

# A name is imported when it is first used, so that a short job does not wait for all the others.
_MODULES = ("datasets", "mcmc", "stats", "terms")
_HOMES = {
    "core.draws": ("Draws", "Estimate"),
    "core.errors": ("ConvergenceError", "InfeasibleError", "SamplingWarning"),
    "core.host": ("on_host", "pack_bits"),
    "core.labelled": ("LabelledMatrix",),
    "core.settings": ("settings",),
    "correlated.model": ("CorrelatedBinary",),
    "correlated.request": ("correlation_range",),
    "graphs.biased": ("BiasedNet",),
    "graphs.ergm": ("ERGM",),
    "inference.expectation": ("expectation",),
    "inference.fit": ("ERGMFit", "fit_ergm"),
    "inference.goodness": ("GoodnessOfFit",),
    "inference.likelihood": ("log_normalizer_ratio",),
    "inference.null_test": ("null_test",),
    "inference.result": ("NullTestResult",),
    "inference.streaming": ("Summary", "chunks", "summarize"),
    "io.archive": ("read_draws", "write_draws"),
    "io.read": ("read_attributes", "read_matrix"),
    "margins.entropy": ("MaxEntropy", "max_entropy"),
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
