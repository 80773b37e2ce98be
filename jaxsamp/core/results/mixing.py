"""What a pilot found, and the length of chain that follows from it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsamp.core.aliases import AnyArray, RunInfo, Scalar
from jaxsamp.core.errors import Diagnostic, check_count
from jaxsamp.core.tracing import array_module, is_traced

_MOST_BIAS = 1e-3  # in standard deviations: a thirtieth of a thousand draws' standard error


class PilotCurves(NamedTuple):
    """The curves that a plot of the pilot shows. Times past `length` were not reached."""

    times: AnyArray
    means: AnyArray  # (time, start)
    length: Scalar
    num_own: Scalar  # the first so many starts are those that the draws use
    label: str


class Mixing(NamedTuple):
    """How fast a model's chains forget their start."""

    settled: AnyArray
    agree: AnyArray  # the chains from all the starts were alike at the end
    length: AnyArray  # the sweeps that the pilot ran
    arrival: AnyArray  # the sweeps until no curve was further than `resolution` from its plateau
    relaxation: AnyArray  # the sweeps that shrink the remaining bias by a factor of e
    resolution: AnyArray  # in standard deviations
    times: AnyArray
    shown: AnyArray  # (time, start): the first curve
    num_own: AnyArray  # the first so many starts are those that the draws use
    last_values: AnyArray  # (chain,): that curve's statistic at the end

    def curves(self, label: str) -> PilotCurves:
        return PilotCurves(self.times, self.shown, self.length, self.num_own, label)

    def sweeps_for(self, bias: float) -> AnyArray:
        """Return the sweeps that leave this much bias, in standard deviations."""
        xp = array_module(self)
        folds = xp.maximum(xp.log(self.resolution / bias), 0)
        needed = xp.ceil(self.arrival + folds * self.relaxation).astype(np.int32)
        return xp.where(self.settled, needed, self.length)

    def choose(self, sweeps: int | None, num_draws: int) -> tuple[AnyArray, list[Diagnostic]]:
        """Return the sweeps to run, given the caller's choice or `None`, and the checks on them."""
        standard_error = num_draws**-0.5
        default = self.sweeps_for(min(_MOST_BIAS, standard_error / 30))
        least = self.sweeps_for(standard_error / 5)
        chosen = default if sweeps is None else check_sweeps(sweeps)
        disagree = Diagnostic(
            ~self.agree,
            lambda: (
                f"The pilot had not settled after {self.length} sweeps: chains from starts far "
                "apart still disagree. The draws follow the law only near their own start."
            ),
            reason="Chains from distant starts disagree.",
        )
        unsettled = Diagnostic(
            ~self.settled & self.agree,
            lambda: (
                f"The pilot had not settled after {self.length} sweeps, so the draws, made with "
                f"{chosen}, may still remember the start. Compare results at larger `sweeps`."
            ),
            reason="The pilot did not settle.",
        )
        too_few = Diagnostic(
            self.settled & (chosen < least),
            lambda: (
                f"sweeps={chosen} is too few: {num_draws} draws need about {least} to hide their "
                f"bias toward the start. Leave `sweeps` out to get {default}."
            ),
            reason="`sweeps` is too few for this number of draws.",
        )
        return chosen, [disagree, unsettled, too_few]

    def info(self) -> RunInfo:
        return {
            "settled": self.settled,
            "pilot_sweeps": self.length,
            "relaxation": self.relaxation,
        }


def check_sweeps(sweeps: Scalar) -> AnyArray:
    """Return the caller's `sweeps` as an int32, which may be traced."""
    if is_traced(sweeps):
        return jnp.asarray(sweeps, jnp.int32)
    return np.asarray(check_count("sweeps", sweeps, least=0), np.int32)
