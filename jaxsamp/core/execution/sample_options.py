"""The options of every model's `sample`, as one typed value."""

from collections.abc import Mapping
from typing import NamedTuple, TypedDict

import numpy as np

from jaxsamp.core.aliases import AnyArray, CellOrder, Form, Method, RaoVariant
from jaxsamp.core.errors import check_count
from jaxsamp.core.inputs.labelled import MatrixLike
from jaxsamp.core.results.mixing import check_sweeps


class SampleKeywords(TypedDict, total=False):
    """The keywords of a function that passes `**options` on to a model."""

    method: Method
    form: Form | None
    sweeps: int | None
    max_sweeps: int | None
    start: MatrixLike | None
    draws_per_chain: int | None
    thin: int | None
    variant: RaoVariant | None
    bound: int | None
    order: CellOrder | None
    check: bool


class SampleOptions(NamedTuple):
    """The options that a caller gave. `None` leaves the choice to the model."""

    method: Method = "auto"
    form: Form | None = None
    sweeps: int | None = None
    max_sweeps: int | None = None
    start: MatrixLike | None = None
    draws_per_chain: int | None = None
    thin: int | None = None
    variant: RaoVariant | None = None
    bound: int | None = None
    order: CellOrder | None = None
    check: bool = True

    @classmethod
    def of(cls, keywords: SampleKeywords) -> "SampleOptions":
        if unknown := keywords.keys() - cls._fields:
            raise _no_such_option(unknown.pop())
        return cls(**keywords)

    @property
    def given(self) -> list[str]:
        """The options that were set, other than those that every method takes."""
        names = [name for name in self._fields if name not in ("method", "check")]
        return [name for name in names if getattr(self, name) is not None]

    @property
    def kept_from_each_chain(self) -> int:
        given = self.draws_per_chain
        return 1 if given is None else check_count("draws_per_chain", given)

    def check_is_bool(self) -> None:
        if not isinstance(self.check, bool | np.bool_):
            raise TypeError(
                f"check must be True or False, and static under jit; got {self.check!r}."
            )

    def unchecked_sweeps(self) -> AnyArray:
        """Return the length of chains that have no pilot, which the caller must have given."""
        if self.sweeps is None:
            raise ValueError(
                "check=False runs no pilot, so it needs `sweeps`. To find a length, make one call "
                "with the checks, and pass on the `method` and the `sweeps` of its `info`."
            )
        return check_sweeps(self.sweeps)

    def check_apply_to(self, method: str, accepted: Mapping[str, tuple[str, ...]]) -> None:
        """Refuse an option that the method would ignore. `accepted` lists each method's."""
        for name in self.given:
            takers = [other for other in accepted if name in accepted[other]]
            if not takers:
                raise _no_such_option(name)
            if method not in takers:
                others = " or ".join(map(repr, takers))
                raise ValueError(f"`{name}` does not apply to method={method!r}, only to {others}.")


def _no_such_option(name: str) -> TypeError:
    return TypeError(f"This model's `sample` has no option `{name}`.")
