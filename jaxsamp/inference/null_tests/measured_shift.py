"""How far fitting a null of independent cells shifts a statistic for which there is no formula.

If that null is true, then given its sums the data are uniform among all the matrices that have
them. So draws with the data's very sums show how often the test rejects a null that is true.
"""

import dataclasses

import numpy as np

from jaxsamp.core.aliases import Alternative, Floats
from jaxsamp.core.errors import holding_warnings, warn
from jaxsamp.core.execution.measurement import measurement_of
from jaxsamp.core.execution.model import plan_draws
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.core.statistics.statistic import Statistic
from jaxsamp.core.streams import PILOT_SEED
from jaxsamp.inference.null_tests.fitting_shift import is_inflated, level_of_one_tail, tail_rates
from jaxsamp.inference.null_tests.null_protocol import NullHypothesis
from jaxsamp.inference.null_tests.null_result import separate_tests
from jaxsamp.inference.null_tests.nulls import Null, value_of
from jaxsamp.inference.null_tests.p_values import NullComparison
from jaxsamp.inference.null_tests.tests_table import LEVEL
from jaxsamp.inference.summaries.tallied_runs import TallyRequest, tally_run

_MOST_DRAWS = 1024
_NOISE = 2  # standard errors of a shift, which are not held against the null
_LEAST_SPREAD = 1e-6


def warn_of_measured_shift(
    statistic: Statistic,
    null: NullHypothesis,
    data: LabelledMatrix,
    found: NullComparison,
    num_draws: int,
    alternative: Alternative,
) -> None:
    """Warn if the tested entries would be rejected too often on matrices with the data's sums."""
    varies = separate_tests(found) & (found.std > 0)
    if not varies.any():
        return
    num_checked = min(max(num_draws, 2), _MOST_DRAWS)
    mean, std = _moments_given_sums(statistic, null, data, num_checked)
    shifts = (mean - found.mean)[varies] / found.std[varies]
    spreads = np.clip(std[varies] / found.std[varies], _LEAST_SPREAD, 1)
    noise = _NOISE * np.sqrt(spreads**2 / num_checked + 1 / num_draws)
    clear_shifts = np.nan_to_num(np.sign(shifts) * np.maximum(abs(shifts) - noise, 0))
    spreads = np.nan_to_num(spreads, nan=1)

    # An entry may be judged by its own p-value, or after an adjustment for the others.
    levels = level_of_one_tail(alternative) / np.array([1, len(shifts)])
    # A shift downward can explain only finds that are low, and one upward only those that are high.
    signs = np.unique(-np.sign(found.effect_size[varies & (found.p_value <= LEVEL)]))
    rates = [tail_rates(levels, sign * clear_shifts, spreads).mean(1) for sign in signs]
    if at_fault := [x for x, own in zip(signs, rates, strict=True) if is_inflated(own, levels)]:
        worst = shifts[(at_fault[0] * clear_shifts).argmin()]
        warn(
            f"{statistic.name} has an effect size of {worst:+.1f} under "
            f"{null.name_if_fitted(data)} even on random matrices with the data's own sums. That "
            "null is fitted to the data, and can find this pattern where the sums alone explain "
            "it. Use fixed='both'."
        )


def _moments_given_sums(
    statistic: Statistic, null: NullHypothesis, data: LabelledMatrix, num_draws: int
) -> tuple[Floats, Floats]:
    with holding_warnings():  # these are about draws that the caller did not ask for
        of_sums = null if isinstance(null, Null) else Null()
        model = dataclasses.replace(of_sums, fixed="both").model(data)
        plan = plan_draws(model, num_draws, SampleOptions("auto", form="matrix"))
        measurement = measurement_of(statistic, plan)
        observed = value_of(plan, measurement, data)
        request = TallyRequest(measurement, observed)
        (run,) = tally_run(plan, [request], PILOT_SEED, num_draws, kept_values=0)
    return np.asarray(observed + run.sums.moments.mean), np.sqrt(np.asarray(run.sums.variance))
