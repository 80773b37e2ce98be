"""What turns the uniform moves into moves for a law with scores.

Where two lines differ, one of the two arrangements has the higher score, by some gap. A chain that
has that one there freezes the place with probability 1 − exp(−gap). Given which places are frozen,
the rest have the uniform law, so any uniform move among them keeps the law with scores. This is the
auxiliary variable of Edwards and Sokal, "Generalization of the Fortuin–Kasteleyn–Swendsen–Wang
representation and Monte Carlo algorithm", Physical Review D 38 (1988), 2009–2012.

The gap is the same in all the chains of a word, so their coins can be tossed together.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.packing import WORD, spread
from jaxsamp.core.streams import nth_word

_MOST_CHANCE = 1 - 2.0**-24


class _Toss(NamedTuple):
    """Biased coins in the making.

    Each chain takes binary digit k of the chance with probability 2⁻ᵏ, and is heads if that is 1.
    """

    digit: Array
    fair_coins: Array  # a chain that is still undecided takes this digit if its coin is 1
    undecided: Array
    heads: Array


def unfrozen(seeds: Array, place: Array, first: Array, differs: Array, gap: Array) -> Array:
    """Return those of the chains in `differs` that may move here.

    `gap` is the score of the arrangement in which `first` is 1, less that of the other.
    """
    is_favoured = differs & (first ^ spread(gap < 0))
    chance = jnp.minimum(jnp.exp(-abs(gap)), _MOST_CHANCE)
    return (differs ^ is_favoured) | _biased_coins(seeds, place, is_favoured, chance)


def _biased_coins(seeds: Array, place: Array, wanted: Array, chance: Array) -> Array:
    """Toss a coin with this chance, to 32 binary digits, for each of the `wanted` chains."""
    digits = (chance * 2.0**WORD).astype(jnp.uint32)

    def fair_coins(digit: Array) -> Array:
        # A trade takes its own coins from the start of these streams, so these come from the end.
        words = nth_word(seeds, ~(place.astype(jnp.uint32) * WORD + digit))
        return jnp.broadcast_to(words, wanted.shape)

    def next_digit(toss: _Toss) -> _Toss:
        takes_it = toss.undecided & toss.fair_coins
        is_one = spread((digits << toss.digit) >> (WORD - 1) != 0)
        digit = toss.digit + 1
        heads = toss.heads | (takes_it & is_one)
        return _Toss(digit, fair_coins(digit), toss.undecided ^ takes_it, heads)

    first = jnp.uint32(0)
    toss = _Toss(first, fair_coins(first), wanted, jnp.zeros_like(wanted))
    if target.current().counts_launches:  # all the digits then make one kernel
        for _ in range(WORD):
            toss = next_digit(toss)
        return toss.heads

    def is_open(toss: _Toss) -> Array:
        return (toss.digit < WORD) & (jnp.bitwise_or.reduce(toss.undecided.ravel()) != np.uint32(0))

    return lax.while_loop(is_open, next_digit, toss).heads
