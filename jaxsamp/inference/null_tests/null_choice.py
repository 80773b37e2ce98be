"""From a caller's options to the null that they stand for."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from jaxsamp.core.aliases import NullName
from jaxsamp.core.errors import check_choice
from jaxsamp.core.execution.model import Model
from jaxsamp.inference.null_tests.named_nulls import NAMED_NULLS, NamedNull
from jaxsamp.inference.null_tests.null_protocol import NullHypothesis
from jaxsamp.inference.null_tests.nulls import FIXED, Null

if TYPE_CHECKING:
    from jaxsamp.inference.ergm_fit.fit_result import ERGMFit

GivenNull: TypeAlias = "NullName | Model | ERGMFit"


def chosen_null(null: "GivenNull | None", of_sums: Mapping[str, Any]) -> NullHypothesis:
    """`of_sums` has `fixed`, the masks and the strata, with `None` for any that was not given."""
    given = {name: value for name, value in of_sums.items() if value is not None}
    if null is None:
        return Null(**given)
    if given:
        raise ValueError(
            f"`null` states the whole null, so it does not go with `{next(iter(given))}`. Leave "
            "out one of them. A model such as FixedMargins takes masks and strata of its own."
        )
    if not isinstance(null, str):
        from jaxsamp.inference.null_tests.model_null import ModelNull  # slow to import

        return ModelNull.of(null)
    if null in FIXED:
        raise ValueError(f"{null!r} is no name for `null`, but is one for `fixed`.")
    check_choice("null", null, NAMED_NULLS)
    return NamedNull(null)
