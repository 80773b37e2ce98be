"""The null of motif searches, which keeps each node's mutual, outgoing and incoming ties."""

import math

import numpy as np

from jaxsamp.core.aliases import (
    AnyArray,
    Bools,
    Flag,
    Floats,
    Form,
    Ints,
    Kind,
    Method,
    Shape,
    StatisticFunction,
)
from jaxsamp.core.errors import check_choice
from jaxsamp.core.execution.layout import PaddedLists
from jaxsamp.core.execution.model import Model
from jaxsamp.core.execution.pilot import PilotSetup, run_briefly, run_pilot, share_out
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.labelled import LabelledMatrix, labels_of
from jaxsamp.core.inputs.matrices import as_binary_matrix
from jaxsamp.core.padding import power_of_two
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.results.draws import Draws
from jaxsamp.core.results.mixing import Mixing
from jaxsamp.core.statistics.ranked_lines import RankedLines
from jaxsamp.core.streams import Key
from jaxsamp.core.tracing import array_module
from jaxsamp.margins.dyads.reciprocity_chains import ReciprocityChains
from jaxsamp.margins.sum_rules import ListRule
from jaxsamp.margins.switching.chain_plans import with_length

_STEPS_IN_SWEEP = 2**18  # of all the pilot's chains together
_CHAINS = (64, 512)  # the least and the most
_STEPS = 2**27  # of the whole pilot: some ten seconds
_BUDGET = (256, 20_000)  # the least and the most sweeps that the pilot is allowed
_SCRAMBLING = 256  # the sweeps that make a start far from the data
_DISTANT_STARTS = 3
_MOST_NODES = 2**10  # get a curve of their own
_LEAST_RELAXATION = 2.0


@pytree
class Reciprocity(Model):
    """The uniform law on the digraphs that switches and reversals of triangles reach from one."""

    start: Bools
    kind: Kind = static(default="directed")

    @classmethod
    def of(cls, digraph: LabelledMatrix) -> "Reciprocity":
        return cls(as_binary_matrix(digraph), _labels=labels_of(digraph))

    @property
    def shape(self) -> Shape:
        return self.start.shape

    def sample(
        self,
        key: Key,
        num_draws: int,
        *,
        method: Method = "auto",
        statistic: StatisticFunction | None = None,
        check: bool = True,
        sweeps: int | None = None,
        form: Form | None = None,
    ) -> Draws:
        """Make each draw by a chain of its own. The options are those of `FixedMargins.sample`."""
        options = SampleOptions(method, check=check, sweeps=sweeps, form=form)
        return self._sample(key, num_draws, statistic, options)

    def _plan(self, num_draws: int, options: SampleOptions) -> Plan:
        check_choice("method", options.method, ("auto", "switch"))
        options.check_apply_to("switch", {"switch": ("sweeps", "form")})
        check_choice("form", options.form or "matrix", ("matrix", "edges"))
        arcs = np.asarray(self.start)
        chains = ReciprocityChains.from_start(arcs)
        sums = arcs.sum(1), arcs.sum(0)
        layout = PaddedLists(
            shape=self.shape,
            length=len(chains.ties.ends_of_arcs),
            lines=RankedLines.of(*sums, "directed"),
            sums=sums,
            num_edges=int(arcs.sum()) if options.form == "edges" else None,
        )
        plan = Plan(chains, {"method": "switch"}, layout=layout, rule=_KeepsTies.of(arcs))

        def pilot() -> Mixing:
            return self._usable_memo.recall("pilot", lambda: _pilot(arcs))

        return with_length(plan, pilot, num_draws, options)


@pytree
class _KeepsTies:
    """The rule that padded lists of arcs have a digraph's degrees, and its mutual degrees."""

    has_degrees: ListRule
    mutual_degrees: AnyArray

    @classmethod
    def of(cls, arcs: Bools) -> "_KeepsTies":
        has_degrees = ListRule(np.argwhere(arcs).astype(np.int32), None, arcs.shape, "directed")
        return cls(has_degrees, (arcs & arcs.T).sum(1, np.int32))

    def __call__(self, draws: AnyArray) -> Flag:
        xp = array_module(self, draws)
        num_nodes = len(self.mutual_degrees)
        later = draws.max(-1)
        earlier = draws.min(-1)
        # Sorted by their pairs of nodes, the two arcs of a mutual pair are neighbours.
        pairs = xp.sort(later * num_nodes + earlier)
        is_mutual = (pairs[:, 1:] == pairs[:, :-1]) & (pairs[:, 1:] >= 0)
        nodes = xp.concatenate(xp.divmod(pairs[:, 1:], num_nodes), 1)
        ends = xp.where(xp.tile(is_mutual, 2), nodes + 1, 0).astype(np.uint32)
        numbers = np.arange(1, num_nodes + 1, dtype=np.uint32)
        wanted = (self.mutual_degrees.astype(np.uint32) * numbers**3).sum(dtype=np.uint32)
        return self.has_degrees(draws) & ((ends**3).sum(1, np.uint32) == wanted).all()


def _pilot(arcs: Bools) -> Mixing:
    """Follow how many of the data's arcs each node still sends, from the data and from far away."""
    chains = ReciprocityChains.from_start(arcs)
    lanes = chains.group_size
    num_ties = max(int(chains.ties.total), 1)
    num_chains = max(power_of_two(_STEPS_IN_SWEEP / num_ties, *_CHAINS), lanes)
    scrambled = run_briefly(chains, chains.state, _SCRAMBLING)[:_DISTANT_STARTS]
    starts = np.concatenate([chains.state[:1], scrambled])
    origins = share_out(num_chains, _DISTANT_STARTS)
    ends_of_arcs = np.asarray(chains.ties.ends_of_arcs)[: arcs.sum()]

    def observe(states: Ints) -> Floats:
        listed = np.reshape(states, (num_chains, -1))[:, ends_of_arcs]
        tails = listed[..., 0]
        heads = listed[..., 1]
        cells = tails * num_chains + np.arange(num_chains)[:, None]
        is_kept = arcs[tails, heads]
        kept = np.bincount(cells[is_kept], minlength=len(arcs) * num_chains).reshape(len(arcs), -1)
        return np.vstack([kept.sum(0), kept[:: math.ceil(len(arcs) / _MOST_NODES)]], dtype=float)

    setup = PilotSetup(
        chains,
        starts[origins].reshape(-1, *chains.state.shape),
        origins,
        num_own=1,
        observe=observe,
        budget=int(np.clip(_STEPS / num_chains / num_ties, *_BUDGET)),
        least_relaxation=_LEAST_RELAXATION,
        least_jump=1,
    )
    return run_pilot(setup)
