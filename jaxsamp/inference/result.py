"""The result of a null-model test, and how it prints."""

import dataclasses
from typing import Any

import numpy as np

_SHOWN = 10


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NullTestResult:
    """A statistic set against its null distribution.

    The fields from `observed` to `p_bh` are NumPy floats, or arrays of the statistic's shape.

    Attributes:
        observed: The statistic of the data.
        mean, std: Its mean and standard deviation under the null.
        effect_size: (observed − mean) / std, and 0 where the statistic is constant.
        p_value: The p-value for `alternative`.
        p_standard_error: The Monte Carlo standard error of `p_value`.
        p_greater, p_less: The two tails, each (k + 1)/(n + 1) with ties counted in k.
        p_holm, p_bh: `p_value` after Holm's and Benjamini and Hochberg's adjustment.
        num_tests: The number of tests that those adjustments allow for.
        info: What the sampler chose and saw, as in `Draws.info`.
    """

    observed: Any
    mean: Any
    std: Any
    effect_size: Any
    p_value: Any
    p_standard_error: Any
    p_greater: Any
    p_less: Any
    p_holm: Any
    p_bh: Any
    num_tests: int
    num_draws: int
    alternative: str
    statistic: str
    kind: str
    fixed: str
    info: dict[str, Any]
    _tested: Any  # which entries are separate tests

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain Python values."""
        fields = {name: x for name, x in vars(self).items() if not name.startswith("_")}
        return _plain(fields)

    def __repr__(self) -> str:
        fixed = {"both": "row and column sums", "rows": "row sums", "columns": "column sums"}
        sweeps = f", {self.info['sweeps']} sweeps" if "sweeps" in self.info else ""
        lines = [
            f"Null-model test of {self.statistic} "
            f"({self.kind}, {fixed.get(self.fixed, self.fixed)} fixed)",
            f"{self.num_draws:,} draws by {self.info['method']}{sweeps}",
        ]
        if self.info.get("unique"):
            lines.append("Only one matrix has these sums, so there is nothing to test.")
        return "\n".join(lines + (self._entries() if np.ndim(self.observed) else self._summary()))

    def _summary(self) -> list[str]:
        error = f"± {self.p_standard_error:.2g} ({self.alternative})"
        rows = {
            "observed": f"{self.observed:.7g}",
            "null mean": f"{self.mean:.7g}",
            "null std": f"{self.std:.4g}",
            "effect size": f"{self.effect_size:+.2f}",
            "p-value": f"{self.p_value:.4g} {error}",
            "tails": f"greater {self.p_greater:.4g}, less {self.p_less:.4g}",
        }
        return [f"  {name:<12} {text}" for name, text in rows.items()]

    def _entries(self) -> list[str]:
        entries = np.argwhere(self._tested)
        order = np.lexsort((-abs(self.effect_size[self._tested]), self.p_value[self._tested]))
        columns = {
            "observed": self.observed,
            "null mean": self.mean,
            "effect size": self.effect_size,
            "p-value": self.p_value,
            "Holm": self.p_holm,
            "BH": self.p_bh,
        }
        lines = [
            f"{self.num_tests:,} {self.alternative} tests, smallest p-values first",
            f"  {'entry':<14}" + "".join(f"{name:>12}" for name in columns),
        ]
        for entry in entries[order[:_SHOWN]].tolist():
            cells = "".join(f"{values[tuple(entry)]:>12.4g}" for values in columns.values())
            lines.append(f"  {entry!s:<14}{cells}")
        if len(entries) > _SHOWN:
            lines.append(f"  and {len(entries) - _SHOWN:,} more")
        return lines


def _plain(x: Any) -> Any:
    if isinstance(x, dict):
        return {name: _plain(value) for name, value in x.items()}
    return x.tolist() if hasattr(x, "tolist") else x
