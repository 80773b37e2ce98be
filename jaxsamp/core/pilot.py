"""A pilot run: how many sweeps does it take for chains to forget their start?

The pilot follows a set of curves, each a mean over its chains that runs on to a plateau.
It finds when the last curve comes within noise of its plateau, and how fast the slowest one was
closing in. What is left below the noise is taken to go on shrinking at that rate.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.errors import Doubt, check_count
from jaxsamp.core.tracing import is_traced

_NOISE = 3.2  # a curve has arrived when it is within this many standard errors of its plateau
_PATIENCE = 3  # the pilot runs this many times as long as the last curve took to arrive
_LEAST_SWEEPS = 24
_LEAST_RELAXATION = 2.0  # the curves can hide a slower mode when the space is tiny
_DEFAULT_BIAS = 3e-5  # in standard deviations: a thirtieth of a million draws' standard error


class Reading(NamedTuple):
    """The curves at one time."""

    mean: Array  # (curve,)
    std: Array  # (curve,), across chains
    credible: Array  # False while there is other evidence that the chains are stuck
    shown: Array  # the few curves that a plot of the pilot shows
    notes: Any = ()  # anything else that the caller wants of the last reading


class Pilot(NamedTuple):
    """What a pilot found."""

    settled: Any
    length: Any  # the sweeps that it ran
    arrival: Any  # the sweeps until no curve was further than `resolution` from its plateau
    relaxation: Any  # the sweeps that shrink the remaining bias by a factor of e
    resolution: Any  # in standard deviations
    times: Any = None
    shown: Any = None  # (time, curve)

    def curves(self, label: str) -> tuple[Any, str]:
        return (self.times, self.shown, self.length), label

    def sweeps_for(self, bias: float) -> Any:
        """The sweeps that leave this much bias, in standard deviations."""
        xp = jnp if is_traced(self) else np
        folds = xp.maximum(xp.log(self.resolution / bias), 0)
        needed = xp.ceil(self.arrival + folds * self.relaxation).astype(xp.int32)
        return xp.where(self.settled, needed, self.length)

    def choose(self, sweeps: Any, num_draws: int) -> tuple[Any, list[Doubt]]:
        """The sweeps to run, given the caller's choice or `None`, and any doubts about them."""
        standard_error = num_draws**-0.5
        default = self.sweeps_for(min(_DEFAULT_BIAS, standard_error / 30))
        least = self.sweeps_for(standard_error / 5)
        chosen = default if sweeps is None else sweeps
        unsettled = Doubt(
            ~self.settled,
            lambda: (
                f"The pilot had not settled after {self.length} sweeps, so the draws, made with "
                f"{chosen}, may still remember the start. Compare results at larger `sweeps`."
            ),
        )
        too_few = Doubt(
            self.settled & (chosen < least),
            lambda: (
                f"sweeps={chosen} is too few: {num_draws} draws need about {least} to hide their "
                f"bias toward the start. Leave `sweeps` out to get {default}."
            ),
        )
        return chosen, [unsettled, too_few]

    def info(self) -> dict[str, Any]:
        return {
            "settled": self.settled,
            "pilot_sweeps": self.length,
            "relaxation": self.relaxation,
        }


def check_sweeps(sweeps: Any) -> Any:
    """The caller's `sweeps` as an int32, which may be traced, or `None`."""
    if sweeps is None:
        return None
    if is_traced(sweeps):
        return jnp.asarray(sweeps, jnp.int32)
    return np.asarray(check_count("sweeps", sweeps, least=0), np.int32)


def run_pilot(
    state: Any,
    sweep: Callable[[Array, Any], Any],
    read: Callable[[Any], Reading],
    *,
    num_chains: int,
    budget: int,
) -> tuple[Pilot, Reading]:
    """Apply `sweep(time, state)` until the curves of `read` settle, or about `budget` times."""
    times = jnp.asarray(_checkpoints(budget), jnp.int32)
    resolution = _NOISE / num_chains**0.5

    def advance(carry: Any) -> Any:
        index, state, curves, pilot, _ = carry
        state = lax.fori_loop(times[jnp.maximum(index - 1, 0)], times[index], sweep, state)
        reading = read(state)
        curves = curves.at[index].set(reading.mean)
        shown = pilot.shown.at[index].set(reading.shown)
        pilot = _assess(times, curves, index, reading, resolution)._replace(
            times=times, shown=shown
        )
        return index + 1, state, curves, pilot, reading

    def unfinished(carry: Any) -> Array:
        index, _, _, pilot, _ = carry
        return ~pilot.settled & (index < len(times))

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(read, state))
    curves = jnp.zeros((len(times), len(blank.mean)), jnp.float32)
    zero, shown = jnp.float32(0), jnp.zeros((len(times), len(blank.shown)), jnp.float32)
    nothing = Pilot(jnp.bool(False), jnp.int32(0), zero, zero, zero, times, shown)
    return lax.while_loop(unfinished, advance, (jnp.int32(0), state, curves, nothing, blank))[-2:]


def _checkpoints(budget: int) -> list[int]:
    """Times some 8% apart, so that a long pilot needs little memory."""
    times = [0]
    while times[-1] < budget:
        times.append(times[-1] + 1 + times[-1] // 12)
    return times


def _assess(times: Array, curves: Array, index: Array, now: Reading, resolution: float) -> Pilot:
    length = times[index]
    recent = ((times <= length) & (4 * times >= 3 * length))[:, None]
    plateau = jnp.where(recent, curves, 0).sum(0) / recent.sum(dtype=jnp.float32)
    noise = resolution * now.std

    def first_time_within(gap: Array) -> Array:
        return (
            jnp.where(abs(curves - plateau[None]) <= gap[None], times[:, None], length)
            .min(0)
            .astype(jnp.float32)
        )

    arrival = first_time_within(noise)
    # A curve often slows as it closes in, so only its last two e-folds are timed.
    relaxation = (arrival - first_time_within(np.e**2 * noise)).max() / 2
    return Pilot(
        settled=now.credible & (length >= jnp.maximum(_PATIENCE * arrival.max(), _LEAST_SWEEPS)),
        length=length,
        arrival=arrival.max(),
        relaxation=jnp.maximum(relaxation, _LEAST_RELAXATION),
        resolution=jnp.float32(resolution),
    )
