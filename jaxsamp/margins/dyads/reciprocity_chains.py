"""Chains that keep each node's mutual, outgoing and incoming ties.

A tie is a one-way arc or a mutual pair. A step at a tie proposes one of two moves:

    a switch      It exchanges one end with another tie of its sort, if both new pairs are empty.
    a reversal    It is one of three one-way arcs in a cycle, and all three are turned round.

Each move is proposed as often as the move back, so the law is uniform on the graphs that they
reach. The switches are those of Milo, Shen-Orr, Itzkovitz, Kashtan, Chklovskii and Alon, "Network
motifs: simple building blocks of complex networks", Science 298 (2002), 824–827.
"""

import functools
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Bools, Scalar
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.jax_internals import QUICK_TO_COMPILE, loop_in_one_kernel
from jaxsamp.core.packing import WORD
from jaxsamp.core.padding import pad_list, pad_to, padded_length, padded_shape
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import offset, random_words
from jaxsamp.core.typed_jax import (
    fori_loop,
    in_own_kernel,
    line_at,
    map_leaves,
    map_over,
    with_line,
)

_TIES_IN_GROUP = 2**15
_WORDS_IN_STEP = 3
_LEAST_LENGTH = 64


class Ties(NamedTuple):
    """Where a digraph's ties are in a chain's list of ends. Tie t has the ends 2t and 2t + 1.

    The one-way arcs come first, sorted by their tails, which never change.
    """

    num_one_way: Scalar
    num_mutual: Scalar
    first_arcs: AnyArray  # (node,): the first one-way arc that it sends
    num_sent: AnyArray  # (node,)
    ends_of_arcs: AnyArray  # (arc, 2), with a mutual pair as two arcs; −1 for padding

    @property
    def total(self) -> Scalar:
        return self.num_one_way + self.num_mutual


class _Graph(NamedTuple):
    """One chain's graph."""

    ends: Array
    is_tied: Array  # words, with a bit for each pair of nodes


class _Move(NamedTuple):
    """What an accepted step changes."""

    is_accepted: Array
    is_switch: Array
    places: Array  # three of the ends
    nodes: Array  # what those become
    pairs: Array  # the four that a switch ties or unties


@pytree
class ReciprocityChains:
    """A sampler that runs one chain for each draw, and gives its arcs as a padded list."""

    cpu_options: ClassVar[Mapping[str, int]] = QUICK_TO_COMPILE

    ties: Ties
    state: AnyArray  # (chain, end)
    first_sweep: Scalar
    sweeps: Scalar

    @classmethod
    def from_start(cls, arcs: Bools) -> "ReciprocityChains":
        one_way = np.argwhere(arcs & ~arcs.T)
        mutual = np.argwhere(np.triu(arcs & arcs.T))
        own_ends = np.arange(2 * (len(one_way) + len(mutual))).reshape(-1, 2)
        ends_of_arcs = np.concatenate([own_ends, own_ends[len(one_way) :, ::-1]])
        length = padded_length(len(ends_of_arcs), _LEAST_LENGTH)
        num_sent = np.bincount(one_way[:, 0], minlength=padded_shape(arcs.shape)[0])
        ties = Ties(
            len(one_way),
            len(mutual),
            num_sent.cumsum() - num_sent,
            num_sent,
            pad_list(ends_of_arcs, length),
        )
        ends = pad_to(np.concatenate([one_way, mutual]).ravel().astype(np.int32), (2 * length,))
        lanes = group_size(_TIES_IN_GROUP / length, 8, 256)
        state = np.broadcast_to(ends, (lanes, len(ends)))
        return cls(map_leaves(np.int32, ties), state, np.int32(0), np.int32(0))

    @property
    def group_size(self) -> int:
        return len(self.state)

    def draw_group(self, key: Array) -> Group:
        run = functools.partial(map_leaves(jnp.asarray, self).run_chain, key)
        chains = (lax.iota(jnp.int32, self.group_size), jnp.asarray(self.state))
        if target.current().counts_launches:
            ends = jax.vmap(run)(*chains)
        else:
            ends = map_over(lambda chain: run(*chain), chains)
        places = jnp.asarray(self.ties.ends_of_arcs)
        arcs = jnp.where(places >= 0, jnp.take(ends, places, 1, mode="clip"), -1)
        return Group(arcs, state=ends)

    def run_chain(self, key: Array, chain: Array, ends: Array) -> Array:
        is_alone = not target.current().counts_launches

        def sweep(time: Array, graph: _Graph) -> _Graph:
            words = random_words(offset(key, time, chain), (len(ends) // 2 * _WORDS_IN_STEP,))

            def step(tie: Array, graph: _Graph) -> _Graph:
                own_words = line_at(words.reshape(-1, _WORDS_IN_STEP), tie)
                move = in_own_kernel(lambda: _propose(self.ties, graph, tie, own_words))
                return _make_alone(move, graph) if is_alone else _make_in_batch(move, graph)

            if is_alone:
                return loop_in_one_kernel(self.ties.total, step, graph)
            return fori_loop(np.int32(0), self.ties.total, step, graph)

        start = _Graph(ends, self._tied_pairs(ends))
        return fori_loop(self.first_sweep, self.sweeps, sweep, start).ends

    def _tied_pairs(self, ends: Array) -> Array:
        num_nodes = len(self.ties.num_sent)
        pairs = _pair_number(ends[::2], ends[1::2])
        is_real = lax.iota(jnp.int32, len(pairs)) < self.ties.total
        no_pairs = jnp.zeros(num_nodes * (num_nodes + 1) // 2 // WORD + 1, jnp.uint32)
        return no_pairs.at[_word_of(pairs)].add(_bit_of(pairs) * is_real)


def _propose(ties: Ties, graph: _Graph, tie: Array, words: Array) -> _Move:
    def node_at(place: Array) -> Array:
        return line_at(graph.ends, place)

    def below(limit: Scalar, word: Array) -> Array:
        return lax.mulhi(word, jnp.uint32(limit)).astype(jnp.int32)

    def head_of_arc_from(node: Array, word: Array) -> Array:
        return 2 * (line_at(ties.first_arcs, node) + below(line_at(ties.num_sent, node), word)) + 1

    def is_free(node: Array, other: Array) -> Array:
        pair = _pair_number(node, other)
        return (node != other) & (line_at(graph.is_tied, _word_of(pair)) & _bit_of(pair) == 0)

    is_one_way = tie < ties.num_one_way
    coins = words[2].astype(jnp.int32)
    is_switch = ~is_one_way | (coins & 3 > 0)

    # A switch takes a → b and c → d to a → d and c → b. A mutual pair may be read either way.
    at_b = 2 * tie + jnp.where(is_one_way, 1, coins >> 2 & 1)
    of_arc = 2 * below(ties.num_one_way, words[0]) + 1
    of_mutual = 2 * ties.num_one_way + below(2 * ties.num_mutual, words[0])
    at_d = jnp.where(is_one_way, of_arc, of_mutual)
    a, b, c, d = map(node_at, (at_b ^ 1, at_b, at_d ^ 1, at_d))
    can_switch = is_free(a, d) & is_free(c, b)

    # A reversal takes a → b → e → a to a → e → b → a.
    at_e = head_of_arc_from(b, words[0])
    e = node_at(at_e)
    at_a = head_of_arc_from(e, words[1])
    both_send = (line_at(ties.num_sent, b) > 0) & (line_at(ties.num_sent, e) > 0)
    can_reverse = both_send & (node_at(at_a) == a)
    return _Move(
        is_accepted=jnp.where(is_switch, can_switch, can_reverse),
        is_switch=is_switch,
        places=jnp.where(is_switch, jnp.stack([at_b, at_d, at_d]), jnp.stack([at_b, at_e, at_a])),
        nodes=jnp.where(is_switch, jnp.stack([d, b, b]), jnp.stack([e, a, b])),
        pairs=_pair_number(jnp.stack([a, c, a, c]), jnp.stack([b, d, d, b])),
    )


def _make_alone(move: _Move, graph: _Graph) -> _Graph:
    """Make a move in place, by loops that are empty if it was refused."""

    def write_end(number: Array, ends: Array) -> Array:
        return with_line(ends, line_at(move.places, number), line_at(move.nodes, number))

    def toggle_pair(number: Array, is_tied: Array) -> Array:
        pair = line_at(move.pairs, number)
        return with_line(is_tied, _word_of(pair), line_at(is_tied, _word_of(pair)) ^ _bit_of(pair))

    num_ends = np.int32(len(move.places)) * move.is_accepted
    num_pairs = np.int32(len(move.pairs)) * (move.is_accepted & move.is_switch)
    return _Graph(
        fori_loop(np.int32(0), num_ends, write_end, graph.ends),
        fori_loop(np.int32(0), num_pairs, toggle_pair, graph.is_tied),
    )


def _make_in_batch(move: _Move, graph: _Graph) -> _Graph:
    """Make the same move by two scatters. Those of a refused move change nothing."""
    places = jnp.where(move.is_accepted, move.places, len(graph.ends))
    bits = _bit_of(move.pairs) * (move.is_accepted & move.is_switch)
    changes = jnp.where(np.array([True, True, False, False]), -bits, bits)
    return _Graph(
        graph.ends.at[places].set(move.nodes, mode="drop"),
        graph.is_tied.at[_word_of(move.pairs)].add(changes),
    )


def _pair_number(node: Array, other: Array) -> Array:
    later = jnp.maximum(node, other)
    return (later * (later + 1) >> 1) + jnp.minimum(node, other)


def _word_of(pair: Array) -> Array:
    return pair >> 5  # a word holds 2**5 pairs


def _bit_of(pair: Array) -> Array:
    return np.uint32(1) << (pair & 31).astype(jnp.uint32)
