"""What every result can do in a terminal and in a notebook: print itself, and draw itself."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from jaxsamp.core.display import figures
from jaxsamp.core.display.tables import TextTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Displayed:
    """A subclass gives its tables, and draws with the helpers in `figures`."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw this result. Needs matplotlib, from the `plot` extra.

        Args:
            ax: The matplotlib axes to draw on. By default, new ones.

        Returns:
            The axes.
        """
        axes = figures.new_axes(self._plot_height()) if ax is None else ax
        self._draw(axes)
        return axes

    def _plot_height(self) -> float:
        """Return the height of a new figure, in inches."""
        return 4

    def _draw(self, ax: "Axes") -> None:
        raise NotImplementedError

    def _tables(self) -> Iterable[TextTable]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(table.as_text() for table in self._tables())

    def _repr_html_(self) -> str:
        # Those classes tell MathJax to leave a label's dollar signs alone.
        tables = "".join(table.as_html() for table in self._tables())
        return f'<div class="tex2jax_ignore mathjax_ignore">{tables}</div>'
