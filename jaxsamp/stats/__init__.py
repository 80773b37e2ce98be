"""Statistics of one matrix of zeros and ones, or of counts, written in JAX.

Pair statistics run over pairs of rows; transpose the matrix for pairs of columns. A ratio with
nothing to count is 0. Totals are summed exactly, so equal counts give equal values. A count that
float32 cannot hold comes back as a NumPy float64, except under `jit`.
"""

from jaxsamp.stats import (
    association,
    beta_diversity,
    communities,
    modules,
    nestedness,
    networks,
    row_pairs,
    triad_counts,
)
from jaxsamp.stats.association import *  # noqa: F403
from jaxsamp.stats.beta_diversity import *  # noqa: F403
from jaxsamp.stats.communities import *  # noqa: F403
from jaxsamp.stats.modules import *  # noqa: F403
from jaxsamp.stats.nestedness import *  # noqa: F403
from jaxsamp.stats.networks import *  # noqa: F403
from jaxsamp.stats.row_pairs import *  # noqa: F403
from jaxsamp.stats.triad_counts import *  # noqa: F403

__all__: list[str] = []
__all__ += association.__all__
__all__ += beta_diversity.__all__
__all__ += communities.__all__
__all__ += modules.__all__
__all__ += nestedness.__all__
__all__ += networks.__all__
__all__ += row_pairs.__all__
__all__ += triad_counts.__all__
