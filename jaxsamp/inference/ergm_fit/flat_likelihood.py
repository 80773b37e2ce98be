"""Whether the likelihood of data with missing dyads levels off beyond the estimate.

If some way to fill in the missing dyads is as extreme as a graph can be, the likelihood tends to a
positive limit in that direction. It may rise toward that limit for ever, so slowly that a search
takes its slope for 0. Beyond a true maximum it falls instead: by about 2 in two standard errors.
"""

import numpy as np
from scipy import special

from jaxsamp.core.aliases import Floats
from jaxsamp.core.errors import warn
from jaxsamp.inference.ergm_fit import failures
from jaxsamp.inference.ergm_fit.likelihood_point import LikelihoodPoint
from jaxsamp.inference.ergm_fit.problem import FitProblem

_STANDARD_ERRORS = 2
_LEAST_FALL = 0.5
_LEAST_EFFECTIVE_SHARE = 0.25  # of the draws, for reweighting to be trusted that far


def warn_if_level(problem: FitProblem, point: LikelihoodPoint, scale: Floats) -> None:
    """Look along each axis of the coefficients' covariance, by reweighting the last draws."""
    if point.run.conditional is None:
        return
    is_coef = problem.is_free_coef
    among_free = is_coef[problem.is_free]
    information = np.linalg.inv(point.covariance)[np.ix_(among_free, among_free)]
    sizes = scale[is_coef]
    curvatures, axes = np.linalg.eigh(information / np.outer(sizes, sizes))
    of_model = point.run.unconditional.reshape(-1, len(scale))[:, is_coef] / sizes
    of_fillings = point.run.conditional.reshape(-1, len(scale))[:, is_coef] / sizes
    for step in (_STANDARD_ERRORS * axes / np.sqrt(curvatures)).T:
        for signed_step in (step, -step):
            log_weights = of_model @ signed_step
            effective_share = 1 / (special.softmax(log_weights) ** 2).sum() / len(log_weights)
            fall = _log_mean_exp(log_weights) - _log_mean_exp(of_fillings @ signed_step)
            if effective_share > _LEAST_EFFECTIVE_SHARE and fall < _LEAST_FALL:
                direction = failures.heading(problem.names[is_coef], signed_step)
                warn(
                    f"The estimate may be infinite for {direction}: with these dyads missing, the "
                    "likelihood is almost level in that direction. Do not trust those "
                    "coefficients or their errors. Drop one of the terms."
                )
                return


def _log_mean_exp(values: Floats) -> float:
    return float(special.logsumexp(values) - np.log(len(values)))
