"""What `ERGM` and `BiasedNet` share."""

from jax import Array

from jaxsamp.core.execution.measure import Statistic
from jaxsamp.core.execution.model import Model
from jaxsamp.core.results.draws import Draws
from jaxsamp.graphs.structure.graph_space import GraphSpace


class GraphModel(Model):
    _space: GraphSpace

    @property
    def kind(self) -> str:
        return self._space.kind

    @property
    def shape(self) -> tuple[int, ...]:
        return self._space.shape

    def sample(
        self,
        key: Array,
        num_draws: int,
        *,
        method: str = "auto",
        statistic: Statistic | None = None,
        max_sweeps: int | None = None,
        sweeps: int | None = None,
        start: object = None,
        draws_per_chain: int | None = None,
        thin: int | None = None,
    ) -> Draws:
        """Draw graphs. Works under `jit` and `vmap`.

        Args:
            key: A JAX random key.
            num_draws: How many graphs to draw.
            method: `"cftp"`, which is exact, `"gibbs"`, or for an ERGM `"metropolis"`. `"auto"` is
                exact where that is quick, unless the model is traced or an option asks for chains.
            statistic: A JAX function of one float32 matrix. Only its values are kept.
            max_sweeps: For `"cftp"`: how far back a draw may go before it is an error.
            sweeps: How long a chain runs before its first draw. By default a pilot chooses.
            start: A graph for all chains to start from, in place of the empty and the full one.
            draws_per_chain: Keep this many draws from each chain, `thin` sweeps apart.
        """
        chains = {
            "sweeps": sweeps,
            "start": start,
            "draws_per_chain": draws_per_chain,
            "thin": thin,
        }
        return self._sample(key, num_draws, method, statistic, max_sweeps=max_sweeps, **chains)
