"""Random binary matrices, graphs and vectors in large batches, on JAX.

The public interface is the names exported here. Anything imported from a deeper path may change.
"""

from jaxsamp import datasets, mcmc, stats, terms
from jaxsamp.core.draws import Draws, Estimate
from jaxsamp.core.errors import ConvergenceError, InfeasibleError, SamplingWarning
from jaxsamp.core.matrices import LabelledMatrix
from jaxsamp.core.settings import settings
from jaxsamp.graphs.biased import BiasedNet
from jaxsamp.graphs.ergm import ERGM
from jaxsamp.inference.null_test import null_test
from jaxsamp.inference.result import NullTestResult
from jaxsamp.io import read_matrix
from jaxsamp.margins.entropy import MaxEntropy, max_entropy
from jaxsamp.margins.fixed import FixedMargins
from jaxsamp.margins.loose import LooseMargins

__version__ = "0.1.0"

__all__ = [
    "ERGM",
    "BiasedNet",
    "ConvergenceError",
    "Draws",
    "Estimate",
    "FixedMargins",
    "InfeasibleError",
    "LabelledMatrix",
    "LooseMargins",
    "MaxEntropy",
    "NullTestResult",
    "SamplingWarning",
    "datasets",
    "max_entropy",
    "mcmc",
    "null_test",
    "read_matrix",
    "settings",
    "stats",
    "terms",
]
