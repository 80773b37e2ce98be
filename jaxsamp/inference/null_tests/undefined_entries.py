"""Entries of a statistic that have no value for some matrices, as a distance among one species.

A placeholder must not be tested as if it were a value. So an entry that the data lack has no test,
and one that they have is compared only with the draws that have it too.
"""

from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import Bools, HostArray
from jaxsamp.core.errors import warn
from jaxsamp.core.inputs.alignment import listing
from jaxsamp.core.statistics.statistic import Axis, Statistic
from jaxsamp.inference.summaries.tally import Tally


class DefinedPart(NamedTuple):
    sums: Tally  # over the draws in which each entry has a value
    untestable: Bools
    notes: list[str]


def defined_part(
    statistic: Statistic, axes: tuple[Axis, ...], of_data: HostArray, sums: Tally, num_draws: int
) -> DefinedPart:
    """Leave out what was NaN because it is undefined, and warn of the entries that lose a test."""
    in_data = np.isnan(of_data)
    if statistic.undefined_if is None:
        return DefinedPart(sums, np.zeros_like(in_data), [])
    in_every_draw = sums.not_finite == num_draws
    # One that is undefined in both is constant, as any entry may be, and needs no warning.
    untestable = in_data != in_every_draw
    # Only nulls that keep the sums have weights, and there an entry is undefined in all or none.
    left_out = np.where(in_data | in_every_draw, 0, sums.not_finite)
    sums = sums.without_ties(left_out)._replace(not_finite=np.zeros_like(sums.not_finite))

    subject = axes[0].name if axes else "matrix"
    reason = f"{statistic.name} has no value where a {subject} {statistic.undefined_if}"
    if untestable.any():
        warn(f"{reason}, so there is no test{_of_entries(axes, untestable)}.")
    notes = []
    if (never := in_data & in_every_draw).any():
        notes.append(f"{reason}, so there is no test{_of_entries(axes, never)}.")
    if left_out.any():
        notes.append(
            f"{reason}. Each test leaves out such draws: up to {left_out.max():,.0f} of "
            f"{num_draws:,}."
        )
    return DefinedPart(sums, untestable, notes)


def _of_entries(axes: tuple[Axis, ...], chosen: Bools) -> str:
    if not axes:
        return ""
    places = np.unique(np.nonzero(chosen)[0]).tolist()
    labels = axes[0].labels
    return f" of {listing(places if labels is None else [labels[place] for place in places])}"
