"""The logistic function in NumPy. Importing SciPy's takes longer than a small fit."""

import numpy as np

from jaxsamp.core.aliases import Floats


def log_expit(log_odds: Floats) -> Floats:
    """Return the log of the probability that has these log-odds."""
    return np.asarray(np.minimum(log_odds, 0) - np.log1p(np.exp(-abs(log_odds))))


def expit(log_odds: Floats) -> Floats:
    """Return the probability that has these log-odds."""
    with np.errstate(over="ignore"):
        return np.asarray(1 / (1 + np.exp(-log_odds)))
