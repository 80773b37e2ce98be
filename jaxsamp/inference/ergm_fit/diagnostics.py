"""How well the chains of a fit's last round mixed, statistic by statistic."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxsamp.core.aliases import Floats
from jaxsamp.core.display import figures
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FitDiagnostics(Displayed):
    """A table of the last round of a fit's chains, as `ERGMFit.diagnostics` returns it.

    Attributes:
        names: The estimated terms. A decay's statistic is the slope of its term's.
        effective_size: How many independent draws would give each mean as precisely.
        rhat: The split R-hat of each statistic. It is near 1 if the chains agree.
        distance: Each statistic's mean less the data's value, in standard deviations. The estimate
            is reweighted from these draws to close that gap, so up to about 0.5 is usual.
    """

    names: tuple[str, ...]
    effective_size: Floats
    rhat: Floats
    distance: Floats

    def to_pandas(self) -> "pandas.DataFrame":
        """Tabulate the diagnostics.

        Returns:
            A frame with a row for each estimated term.
        """
        import pandas

        columns = {
            "effective_size": self.effective_size,
            "rhat": self.rhat,
            "distance": self.distance,
        }
        return pandas.DataFrame(columns, pandas.Index(self.names, name="term"))

    def _draw(self, ax: "Axes") -> None:
        errors = 1 / np.sqrt(self.effective_size)
        label = "mean less the data's, in standard deviations"
        figures.intervals(ax, np.array(self.names), self.distance, errors, label)
        ax.axvline(0, color="grey", linewidth=0.8)

    def _tables(self) -> Iterator[TextTable]:
        columns = zip(self.names, self.effective_size, self.rhat, self.distance, strict=True)
        rows = [
            [name, f"{size:,.0f}", f"{rhat:.3f}", f"{distance:+.2f}"]
            for name, size, rhat, distance in columns
        ]
        header = ("", "Effective size", "R-hat", "Distance from the data")
        note = "A distance is in standard deviations. Reweighting to the estimate closes it."
        yield TextTable("The last round of the fit's chains", header, rows, [note])


def diagnose(names: Iterable[str], gaps: Floats) -> FitDiagnostics:
    """Summarize (chain, batch, draw, term) statistics less the data's. The batches are even."""
    num_chains, num_batches, _, num_terms = gaps.shape
    halves = gaps.reshape(2 * num_chains, -1, num_terms)
    variance = gaps.var((0, 1, 2))
    variance_of_mean = gaps.mean(2).var((0, 1), ddof=1) / (num_chains * num_batches)
    with np.errstate(divide="ignore", invalid="ignore"):
        return FitDiagnostics(
            names=tuple(map(str, names)),
            effective_size=variance / variance_of_mean,
            rhat=np.sqrt(variance / halves.var(1).mean(0)),
            distance=gaps.mean((0, 1, 2)) / np.sqrt(variance),
        )
