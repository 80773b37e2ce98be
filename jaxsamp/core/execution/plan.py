"""What a model hands to the driver: a sampler of groups, and what to tell the caller."""

import abc
import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import ClassVar, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Flag, PyTree, Records, RunInfo, Scalar, Shape
from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.inputs.labelled import Labels
from jaxsamp.core.packing import PackedDraws
from jaxsamp.core.padding import is_transposed
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.results.mixing import PilotCurves
from jaxsamp.core.results.weights import WeightSums
from jaxsamp.core.statistics.ranked_lines import RankedLines
from jaxsamp.core.tracing import is_traced


class Group(NamedTuple):
    """One group of draws. Its arrays have the draw axis first."""

    draws: PyTree  # an array, or a `Compact` form of one; after a statistic, its values
    log_weights: Array | None = None
    records: Records | None = None  # anything else that is known about each draw
    # These two have no draw axis.
    state: PyTree = None  # where chains stopped, if they can go on from there
    totals: PyTree = None  # sums over the draws, where those are too many to keep


class Sampler(Protocol):
    """A pytree that turns a key into a fixed number of draws. It knows nothing of devices."""

    @property
    def group_size(self) -> int: ...

    @property
    def draw_group(self) -> Callable[..., Group]: ...  # (key, *inputs)


class ChainSampler(Sampler, Protocol):
    """A sampler that takes chains from `state` at time `first_sweep` on to time `sweeps`."""

    @property
    def state(self) -> PyTree: ...

    @property
    def first_sweep(self) -> Scalar: ...

    @property
    def sweeps(self) -> Scalar: ...


@pytree
class Stage(abc.ABC):
    """One step of the work on a group, done where the group lies."""

    is_program: ClassVar[bool] = True  # False if it only wraps the same arrays in another way

    @abc.abstractmethod
    def run(self, group: Group, index: Array) -> Group:
        """What becomes of the last stage's result for group number `index`."""

    def signature(self, group: Group) -> Hashable:
        """Changes whenever a caller's function in this stage would do something else."""
        return None

    def compiler_options(self) -> Mapping[str, int]:
        return {}


@pytree
class Unpad(Stage):
    """See a padded sampler's `PackedDraws` at their true shape."""

    is_program: ClassVar[bool] = False
    shape: Shape = static()

    def run(self, group: Group, index: Array) -> Group:
        draws = PackedDraws(group.draws.planes, is_transposed(self.shape), self.shape)
        return Group(draws)


class PaddedLists(NamedTuple):
    """Draws that are (edge, 2) lists of this length, with −1 for padding."""

    length: int
    lines: RankedLines
    as_matrices: tuple[Stage, ...]


class RunReport(NamedTuple):
    """What can be said of a run only once it is over."""

    info: RunInfo
    diagnostics: Sequence[Diagnostic] = ()
    ok: Flag = True  # for each draw


@dataclasses.dataclass(frozen=True)
class Plan:
    """A sampler that a model has set up, and what the caller should be told about it."""

    sampler: Sampler
    info: RunInfo
    diagnostics: Sequence[Diagnostic] = ()
    review: Callable[[Records], RunReport] | None = None  # sees the records
    draws_per_chain: int = 1
    inputs: tuple[PyTree, ...] = ()  # one for each draw; `draw_group` gets its group's share
    labels: Labels = dataclasses.field(default_factory=Labels)
    shape: Shape | None = None  # of the matrices, if the sampler's may be padded
    lists_edges: bool = False  # the draws are (edge, 2) lists of such matrices
    lists: PaddedLists | None = None  # given if the sampler's own draws are such
    finish: tuple[Stage, ...] = ()  # what turns the sampler's groups into the caller's draws
    curves: PilotCurves | None = None

    @property
    def edges_of(self) -> Shape | None:
        return self.shape if self.lists_edges else None

    @property
    def sweeps(self) -> AnyArray | None:
        """How long the chains run; `None` for a sampler that no pilot has tuned."""
        return getattr(self.sampler, "sweeps", None)

    def with_sweeps(self, sweeps: Scalar) -> "Plan":
        """The same chains, stopped sooner or later."""
        sampler = dataclasses.replace(self.sampler, sweeps=sweeps)  # type: ignore[type-var]
        return dataclasses.replace(self, sampler=sampler, info=self.info | {"sweeps": sweeps})

    def with_diagnostic(self, diagnostic: Diagnostic) -> "Plan":
        return dataclasses.replace(self, diagnostics=[*self.diagnostics, diagnostic])

    def raise_known_errors(self) -> None:
        """Raise now what would be raised after an ordinary run."""
        for diagnostic in self.diagnostics:
            if diagnostic.error:
                diagnostic.report()

    def conclude(
        self, records: Records | None, weights: WeightSums | None, *, traced: bool
    ) -> tuple[Flag, RunInfo]:
        """Report the diagnostics about a finished run. Returns `ok` and `info`."""
        review = self.review(records or {}) if self.review else RunReport({})
        info = self.info | review.info
        diagnostics = [*self.diagnostics, *review.diagnostics]
        if weights is not None:
            info |= weights.info()
            diagnostics.append(weights.diagnostic())
        if traced:
            for each in diagnostics:
                if is_traced(each.failed) or each.failed:
                    each.leave_reason()
            failures = [each.failed for each in diagnostics if each.clears_ok]
            flagged = jnp.array(failures, bool).any()
            arrays = {name: jnp.asarray(x) for name, x in info.items() if not isinstance(x, str)}
            return review.ok & ~flagged, arrays
        for diagnostic in diagnostics:
            diagnostic.report()
        return review.ok, {name: x.item() if _is_scalar_array(x) else x for name, x in info.items()}


def _is_scalar_array(x: object) -> bool:
    return isinstance(x, np.ndarray | np.generic | Array) and x.ndim == 0
