"""The laws of the named nulls, in plain NumPy that shares no code with the library."""

import collections
import itertools
import math

import numpy as np
from scipy import special

from jaxsamp.inference.null_tests.named_nulls import NamedNull


def named_model(name, matrix, kind=None):
    """Return the library's own model for `null=name`."""
    null = NamedNull(name)
    return null.model(null.checked(matrix, kind))


def tables_with_sums(rows, cols):
    """Return every table of counts with these sums, and its probability under independence."""
    found = np.zeros((1, 0, len(cols)), int)
    for total in rows:
        choices = itertools.product(*(range(min(total, most) + 1) for most in cols))
        lines = np.array([line for line in choices if sum(line) == total])
        old, new = np.nonzero((found.sum(1)[:, None] + lines <= cols).all(-1))
        found = np.concatenate([found[old], lines[new, None]], 1)
    return found, special.softmax(-special.gammaln(found + 1).sum((1, 2)))


def shuffles_of(web):
    """Return every arrangement of a web's cells that has just its empty lines."""
    counts = web[web > 0]
    orders = np.array(sorted(set(itertools.permutations(counts.tolist()))))
    found = []
    for cells in itertools.combinations(range(web.size), len(counts)):
        is_link = np.isin(np.arange(web.size), cells).reshape(web.shape)
        if (is_link.any(0) == web.any(0)).all() and (is_link.any(1) == web.any(1)).all():
            tables = np.zeros((len(orders), *web.shape), int)
            tables[:, is_link] = orders
            found.append(tables)
    return np.concatenate(found)


def _next_links(web, is_link):
    """Return the chance that each cell is the next link of Vázquez's null."""
    weights = np.outer(web.sum(1), web.sum(0)) * ~is_link
    new_rows = web.any(1) & ~is_link.any(1)
    new_cols = web.any(0) & ~is_link.any(0)
    if new_rows.any() or new_cols.any():
        links_after = np.count_nonzero(web) - is_link.sum() - 1
        still_needed = np.maximum.outer(new_rows.sum() - new_rows, new_cols.sum() - new_cols)
        weights = weights * np.logical_or.outer(new_rows, new_cols) * (still_needed <= links_after)
    return (weights / weights.sum()).ravel()


def plain_vaznull(rng, web):
    """Draw one web, a link at a time."""
    is_link = np.zeros(web.shape, bool)
    for _ in range(np.count_nonzero(web)):
        is_link.flat[rng.choice(web.size, p=_next_links(web, is_link))] = True
    weights = (np.outer(web.sum(1), web.sum(0)) * is_link).ravel()
    events = rng.multinomial(web.sum() - is_link.sum(), weights / weights.sum())
    return is_link + events.reshape(web.shape)


def vaznull_law(web):
    """Return every web that `plain_vaznull` can draw, and its probability."""
    patterns = {frozenset(): 1.0}
    for _ in range(np.count_nonzero(web)):
        longer = collections.defaultdict(float)
        for cells, chance in patterns.items():
            is_link = np.isin(np.arange(web.size), list(cells)).reshape(web.shape)
            chances = _next_links(web, is_link)
            for cell in np.flatnonzero(chances).tolist():
                longer[cells | {cell}] += chance * chances[cell]
        patterns = longer
    spare = web.sum() - np.count_nonzero(web)
    weights = np.outer(web.sum(1), web.sum(0)).ravel()
    tables = []
    law = []
    for cells, chance in patterns.items():
        links = sorted(cells)
        shares = weights / max(weights[links].sum(), 1)
        for events in itertools.combinations_with_replacement(links, spare):
            extra = np.bincount(events, minlength=web.size)
            ways = math.factorial(spare) / special.factorial(extra).prod()
            tables.append(np.bincount([*links, *events], minlength=web.size).reshape(web.shape))
            law.append(chance * ways * (shares**extra).prod())
    return np.array(tables), np.array(law)


def proportional_chances(matrix, kind):
    loops = kind != "bipartite"
    rows, cols = matrix.shape
    fills = np.add.outer(matrix.sum(1) / (cols - loops), matrix.sum(0) / (rows - loops))
    return fills / 2 * (1 - loops * np.eye(rows, cols))


def dyad_census(graphs):
    mutual = (graphs & graphs.mT).sum((-2, -1)) // 2
    return np.stack([mutual, graphs.sum((-2, -1)) - 2 * mutual], -1)


def reached_by_switches_and_reversals(start, most=20_000):
    """Return the digraphs that can be reached from one, or None if there are over `most`."""
    seen = {frozenset(map(tuple, np.argwhere(start).tolist()))}
    waiting = list(seen)
    while waiting:
        for arcs in _one_move_from(waiting.pop()):
            if arcs not in seen:
                seen.add(arcs)
                waiting.append(arcs)
        if len(seen) > most:
            return None
    graphs = np.zeros((len(seen), *start.shape), bool)
    for graph, arcs in zip(graphs, sorted(map(sorted, seen)), strict=True):
        for arc in arcs:
            graph[arc] = True
    return graphs


def _one_move_from(arcs):
    def with_reverses(pairs):
        return {*pairs, *((j, i) for i, j in pairs)}

    tied = with_reverses(arcs)
    one_way = {(i, j) for i, j in arcs if (j, i) not in arcs}
    for ties, whole in ((one_way, set), (arcs - one_way, with_reverses)):
        for (a, b), (c, d) in itertools.combinations(ties, 2):
            if a != d and c != b and not tied & {(a, d), (c, b)}:
                yield arcs - whole([(a, b), (c, d)]) | whole([(a, d), (c, b)])
    for (a, b), (c, d) in itertools.permutations(one_way, 2):
        if b == c and (d, a) in one_way:
            yield arcs - {(a, b), (b, d), (d, a)} | {(b, a), (d, b), (a, d)}
