"""What a test needs of its null, however the caller gave it."""

import abc

from jaxsamp.core.aliases import FixedSums, Kind
from jaxsamp.core.execution.model import Model
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.labelled import LabelledMatrix, MatrixLike

FITTED = "The null was fitted to these very data, so its p-values are only approximate."


class NullHypothesis(abc.ABC):
    """A rule that turns the data into the model that they are tested against."""

    @abc.abstractmethod
    def checked(self, matrix: MatrixLike, kind: Kind | None) -> LabelledMatrix:
        """Check the caller's data, and return them as the other methods take them."""

    @abc.abstractmethod
    def model(self, data: LabelledMatrix) -> Model: ...

    @abc.abstractmethod
    def in_words(self, data: LabelledMatrix) -> str:
        """State the whole null."""

    def notes(self, data: LabelledMatrix) -> list[str]:
        """Return what every result under this null should say."""
        return []

    def sums_kept(self, data: LabelledMatrix) -> FixedSums | None:
        """Return the value of `fixed` that stands for this null, if one does."""
        return None

    def name_if_fitted(self, data: LabelledMatrix) -> str | None:
        """Name the null for a warning, if it has independent cells that were fitted to the sums."""
        return None

    def sampling(self, given: SampleOptions, data: LabelledMatrix) -> SampleOptions:
        """Return the options for the model's sampler."""
        return given

    def check_could_draw(self, data: LabelledMatrix, plan: Plan) -> None:  # noqa: B027
        """Raise if the data are impossible under the null. One that is made from them never is."""


def without_usual_form(options: SampleOptions) -> SampleOptions:
    """Drop `form="matrix"`, for a model that draws matrices unless it is told otherwise."""
    return options._replace(form=None) if options.form == "matrix" else options
