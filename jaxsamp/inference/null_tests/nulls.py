"""What every test does: make its null, measure the data, and tally draws until they are steady."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, cast, get_args

import numpy as np

from jaxsamp.core.aliases import Alternative, FixedSums, HostArray, Kind, RunInfo
from jaxsamp.core.errors import Diagnostic, check_choice, holding_warnings
from jaxsamp.core.execution import driver
from jaxsamp.core.execution.measurement import Measurement
from jaxsamp.core.execution.model import Model
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.inputs.labelled import LabelledMatrix, MatrixLike
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.core.inputs.strata import as_strata
from jaxsamp.core.inputs.support import kind_of, observed, within_masks
from jaxsamp.core.streams import Seed
from jaxsamp.core.tracing import check_not_tracing
from jaxsamp.inference.null_tests.null_protocol import FITTED, NullHypothesis
from jaxsamp.inference.summaries.tallied_runs import (
    TalliedRun,
    TallyRequest,
    first_real_value,
    tally_run,
)
from jaxsamp.margins.fixed import FixedMargins
from jaxsamp.margins.loose import LooseMargins

if TYPE_CHECKING:
    from jaxsamp.margins.maxent.independent_cells import MaxEntropy

ALTERNATIVES = get_args(Alternative)
FIXED = get_args(FixedSums)
DEFAULT_DRAWS = 9999
_MOST_EXTENSIONS = 3  # each to four times the sweeps, while a statistic drifts
_SUMS_IN_WORDS = {
    "both": "row and column sums fixed",
    "rows": "row sums fixed",
    "columns": "column sums fixed",
    "total": "total fixed",
    "expected": "row and column sums kept on average",
}


@dataclasses.dataclass(frozen=True)
class Null(NullHypothesis):
    """The null that `fixed` names: what the random matrices keep of the data."""

    fixed: FixedSums = "both"
    allowed: MatrixLike | None = None
    present: MatrixLike | None = None
    row_strata: NodeValues | None = None
    col_strata: NodeValues | None = None

    def __post_init__(self) -> None:
        check_choice("fixed", self.fixed, FIXED)

    def checked(self, matrix: MatrixLike, kind: Kind | None) -> LabelledMatrix:
        return observed(matrix, kind)

    def notes(self, data: LabelledMatrix) -> list[str]:
        return [FITTED] if self.fixed == "expected" else []

    def sums_kept(self, data: LabelledMatrix) -> FixedSums:
        return self.fixed

    def name_if_fitted(self, data: LabelledMatrix) -> str | None:
        return "fixed='expected'" if self.fixed == "expected" else None

    def model(self, data: LabelledMatrix) -> "FixedMargins | LooseMargins | MaxEntropy":
        if self.fixed == "expected":
            from jaxsamp.margins.expected import (  # slow to import
                fitted_log_odds,
                independent_cells,
            )

            strata = as_strata(data, self.row_strata, self.col_strata)
            cells, support = within_masks(data, self.allowed, self.present)
            return independent_cells(fitted_log_odds(cells, support, strata), data)
        from_matrix = (
            FixedMargins.from_matrix
            if self.fixed == "both"
            else functools.partial(LooseMargins.from_matrix, fixed=self.fixed)
        )
        return from_matrix(
            data,
            allowed=self.allowed,
            present=self.present,
            row_strata=self.row_strata,
            col_strata=self.col_strata,
        )

    def warn_of_shifted_overlaps(
        self, model: Model, data: LabelledMatrix, alternative: Alternative
    ) -> None:
        """Warn if the `model` of expected sums was fitted in a way that makes rows seem apart."""
        from jaxsamp.inference.null_tests.fitting_shift import warn_of_shift  # slow to import

        with holding_warnings():  # making the model has given them already
            strata = as_strata(data, self.row_strata, self.col_strata)
        log_odds = np.asarray(cast("MaxEntropy", model).log_odds, float)
        warn_of_shift(log_odds, strata, np.arange(data.shape[0]), alternative)

    def in_words(self, data: LabelledMatrix) -> str:
        """State the whole null: the kind of matrix, the sums, the strata and the masks."""
        with holding_warnings():  # making the model has given them already
            strata = self._strata_in_words(data)
            masks = self._masks_in_words(data)
        words = sums_in_words(kind_of(data), self.fixed)
        if strata:
            words += f" within {' and '.join(strata)}"
        if masks:
            words += f"; a mask holds {' and '.join(masks)}"
        return words

    def _strata_in_words(self, data: LabelledMatrix) -> list[str]:
        strata = as_strata(data, self.row_strata, self.col_strata)
        if strata is None:
            return []
        sides = {"nodes": strata.rows}
        if data.kind != "undirected":
            sides = {"rows": strata.rows, "columns": strata.cols}
        sizes = {side: len(np.unique(groups)) for side, groups in sides.items()}
        return [f"{size:,} strata of {side}" for side, size in sizes.items() if size > 1]

    def _masks_in_words(self, data: LabelledMatrix) -> list[str]:
        if self.allowed is None and self.present is None:
            return []
        _, support = within_masks(data, self.allowed, self.present)
        diagonal = 0 if data.kind == "bipartite" else data.shape[0]
        held = {
            "at 0 (`allowed`)": np.count_nonzero(~support.allowed) - diagonal,
            "at 1 (`present`)": np.count_nonzero(support.present),
        }
        return [
            f"{count:,} {'cell' if count == 1 else 'cells'} {how}"
            for how, count in held.items()
            if count
        ]


class SteadyRun(NamedTuple):
    tallies: list[TalliedRun]
    info: RunInfo  # what the sampler saw
    drifts: list[Diagnostic]  # whether each statistic still drifts


def sums_in_words(kind: Kind, fixed: FixedSums) -> str:
    return f"{kind}, {_SUMS_IN_WORDS[fixed]}"


def check_test(name: str, alternative: Alternative) -> None:
    check_choice("alternative", alternative, ALTERNATIVES)
    check_not_tracing(name, "FixedMargins.sample with `statistic=`")


def value_of(plan: Plan, measurement: Measurement, data: LabelledMatrix) -> HostArray:
    """Measure the data in the same way as the plan's draws."""
    return first_real_value(measurement.of_data(data, plan.sampler.group_size))


def run_until_steady(
    plan: Plan,
    requests: Sequence[TallyRequest],
    seed: Seed,
    num_draws: int,
    *,
    may_extend: bool,
    kept_values: int,
) -> SteadyRun:
    """Tally the statistics. If one drifts and the chains `may_extend`, run again for longer."""
    extensions = 0
    while True:
        tallies = tally_run(plan, requests, seed, num_draws, kept_values=kept_values)
        may_go_on = may_extend and extensions < _MOST_EXTENSIONS
        # A drift that has only just sunk out of sight may still matter. So once there has been
        # one, the run must look steady from its half-way point on.
        confirm = not (extensions and may_go_on)
        drifts = [
            driver.check_drift(
                plan, seed, num_draws, each.measurement, run.values_for_drift, confirm
            )
            for each, run in zip(requests, tallies, strict=True)
        ]
        is_drifting = any(drift.failed for drift in drifts)
        if not (may_go_on and is_drifting) or plan.sweeps is None:
            return SteadyRun(tallies, tallies[0].conclude(plan), drifts)
        plan = plan.with_sweeps(plan.sweeps * np.int32(4))
        extensions += 1
