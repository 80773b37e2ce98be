"""What a caller has settled about a file."""

from typing import NamedTuple

from jaxsamp.core.aliases import Kind


class Reading(NamedTuple):
    """The options of `read_matrix`. `None` leaves a question to the reader."""

    kind: Kind | None
    header: bool | None
    row_labels: bool | None
    presence: bool  # numbers above 1 are allowed, as they are with `counts` too
    counts: bool
    empty_as_zero: bool
    totals: bool | None
    has_layout: bool
    has_nodes: bool
    skip_blank: bool
    relation: str | int | None
    wants_missing: bool  # the result is to mark the cells that are missing, and not the ones
