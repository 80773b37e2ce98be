"""What a model hands to the driver: a sampler of groups, and what to tell the caller."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Flag, PyTree, Records, RunInfo, Scalar
from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.execution.draw_check import DrawRule, diagnostics_in
from jaxsamp.core.execution.layout import Layout
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.results.mixing import PilotCurves
from jaxsamp.core.results.weights import WeightSums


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
    layout: Layout = dataclasses.field(default_factory=Layout)
    rule: DrawRule | None = None  # tells whether draws are possible under the model
    curves: PilotCurves | None = None
    checks_drift: bool = True

    @property
    def sweeps(self) -> AnyArray | None:
        """How long the chains run. It is `None` for a sampler that no pilot has tuned."""
        return getattr(self.sampler, "sweeps", None)

    def with_sweeps(self, sweeps: Scalar) -> "Plan":
        """Return the same chains, stopped sooner or later."""
        sampler = dataclasses.replace(self.sampler, sweeps=sweeps)  # type: ignore[type-var]
        return dataclasses.replace(self, sampler=sampler, info=self.info | {"sweeps": sweeps})

    def with_diagnostic(self, diagnostic: Diagnostic) -> "Plan":
        return dataclasses.replace(self, diagnostics=[*self.diagnostics, diagnostic])

    def raise_known_errors(self) -> None:
        """Raise now what would be raised after an ordinary run."""
        for diagnostic in self.diagnostics:
            if diagnostic.error:
                diagnostic.report()

    def reported(self) -> "Plan":
        """Report now what is known to have failed, so that the caller need not wait for the run."""
        self.raise_known_errors()
        for diagnostic in self.diagnostics:
            diagnostic.report()
        diagnostics = [each._replace(is_reported=True) for each in self.diagnostics]
        return dataclasses.replace(self, diagnostics=diagnostics)

    def conclude(
        self, records: Records | None, weights: WeightSums | None, *, traced: bool
    ) -> tuple[Flag, RunInfo]:
        """Report the diagnostics about a finished run. Returns `ok` and `info`."""
        review = self.review(records or {}) if self.review else RunReport({})
        info = self.info | review.info
        diagnostics = [*self.diagnostics, *review.diagnostics, *diagnostics_in(records)]
        if weights is not None:
            info |= weights.info()
            diagnostics.append(weights.diagnostic())
        if traced:
            ok = review.ok
            for diagnostic in diagnostics:
                ok = diagnostic.marking(ok)
            arrays = {name: jnp.asarray(x) for name, x in info.items() if not isinstance(x, str)}
            return ok, arrays
        for diagnostic in diagnostics:
            diagnostic.report()
        return review.ok, {name: x.item() if _is_scalar_array(x) else x for name, x in info.items()}


def _is_scalar_array(x: object) -> bool:
    return isinstance(x, np.ndarray | np.generic | Array) and x.ndim == 0
