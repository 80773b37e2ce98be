"""A null that the caller gave as a model."""

import dataclasses

import numpy as np

from jaxsamp.core.aliases import FixedSums, Kind
from jaxsamp.core.errors import warn
from jaxsamp.core.execution.layout import default_form
from jaxsamp.core.execution.model import Model, labels_of_model, takes_counts
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.alignment import aligned
from jaxsamp.core.inputs.count_tables import as_count_table
from jaxsamp.core.inputs.labelled import LabelledMatrix, MatrixLike, labels_of
from jaxsamp.core.inputs.matrices import check_concrete
from jaxsamp.core.inputs.support import observed
from jaxsamp.core.pytrees import traced_fields
from jaxsamp.graphs.ergm import ERGM, constraint_on, data_of
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.terms.covariates import warn_of_unlabelled_attributes
from jaxsamp.inference.ergm_fit.fit_result import ERGMFit
from jaxsamp.inference.null_tests.null_protocol import FITTED, NullHypothesis, without_usual_form
from jaxsamp.margins.fixed import FixedMargins
from jaxsamp.margins.maxent.independent_cells import MaxEntropy

_LIKE_THE_FIT = "A statistic that is like one of its terms will match the data all too well."
_FITTED_ELSEWHERE = (
    "The null comes from a fit. If that drew on these data, its p-values are only approximate."
)
_SAME_SUMS = 0.01  # the most by which a fitted model's expected sums differ from the data's


@dataclasses.dataclass(frozen=True)
class ModelNull(NullHypothesis):
    given: Model

    @classmethod
    def of(cls, null: object) -> "ModelNull":
        model = null.model if isinstance(null, ERGMFit) else null
        if not isinstance(model, Model):
            raise TypeError(
                "null must be a name, a fit, or a model such as a FixedMargins or an ERGM; got "
                f"{type(null).__name__}."
            )
        check_concrete("The null", traced_fields(model))
        return cls(model)

    def checked(self, matrix: MatrixLike, kind: Kind | None) -> LabelledMatrix:
        labels = labels_of_model(self.given)
        if kind is not None and labels.kind not in (None, kind):
            raise ValueError(f"`kind` is {kind!r}, but the null is {labels.kind}. Leave it out.")
        if takes_counts(self.given):
            data = as_count_table(matrix)
        else:
            data = observed(matrix, kind or labels.kind or "bipartite")
        shape = getattr(self.given, "shape", None)
        if data.shape != shape:
            advice = " Transpose one of them." if data.shape[::-1] == shape else ""
            raise ValueError(f"The matrix has shape {data.shape}, but the null {shape}.{advice}")
        if isinstance(self.given, ERGM):
            space = space_of(self.given)
            warn_of_unlabelled_attributes(space.by_position, matrix, space.kind)
            in_order = space.arranged(data, "matrix")
        else:
            in_order = aligned(data, labels, "matrix")
        if labels_of(in_order) != labels_of(data):
            warn(
                "The null has the matrix's rows or columns in another order, and they were matched "
                "by their labels. A statistic sees them in the null's order."
            )
        return in_order

    def model(self, data: LabelledMatrix) -> Model:
        return self.given

    def in_words(self, data: LabelledMatrix) -> str:
        if isinstance(self.given, MaxEntropy):
            return f"{data.kind}, independent cells of maximum entropy"
        return repr(self.given)

    def notes(self, data: LabelledMatrix) -> list[str]:
        if self._has_expected_sums(data):
            return [FITTED]
        fitted_to = data_of(self.given) if isinstance(self.given, ERGM) else None
        if fitted_to is None:
            return []
        is_own_fit = np.array_equal(fitted_to, data)
        return [f"{FITTED if is_own_fit else _FITTED_ELSEWHERE} {_LIKE_THE_FIT}"]

    def sums_kept(self, data: LabelledMatrix) -> FixedSums | None:
        return "expected" if self._has_expected_sums(data) else None

    def name_if_fitted(self, data: LabelledMatrix) -> str | None:
        return "this null of expected sums" if self._has_expected_sums(data) else None

    def sampling(self, given: SampleOptions, data: LabelledMatrix) -> SampleOptions:
        if isinstance(self.given, FixedMargins):  # its own default follows how it was made
            return given._replace(form=given.form or default_form(data.shape))
        if isinstance(self.given, ERGM) and constraint_on(self.given).keeps:
            given = given._replace(start=np.asarray(data))
        return without_usual_form(given)

    def check_could_draw(self, data: LabelledMatrix, plan: Plan) -> None:
        if plan.rule is not None and not plan.rule(plan.layout.in_checked_form(data)):
            raise ValueError(
                "The null could never draw this matrix: the matrix breaks its sums, its mask or "
                "its constraint. Make the null from this matrix."
            )

    def _has_expected_sums(self, data: LabelledMatrix) -> bool:
        if not isinstance(self.given, MaxEntropy):
            return False
        gaps = np.asarray(self.given.probabilities, float) - np.asarray(data)
        return bool(max(abs(gaps.sum(0)).max(), abs(gaps.sum(1)).max()) < _SAME_SUMS)
