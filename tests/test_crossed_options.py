"""A seeded search for faults that show only where several options meet.

`helpers/crossed_cases.py` makes the cases. Every draw is checked for its sums, masks and symmetry.
If the space can be listed, the draws are also compared with its exact law. A statistic must have
the values that NumPy finds on the same draws. A case raises a false alarm with probability about
`laws.FALSE_ALARM`, so a search of 10,000 cases does so about once in a hundred seeds.

The wide search is `python tests/test_crossed_options.py --cases 2000`. `--first N --cases 1` runs
case N again, under the same JAXSAMP_TEST_SEED.
"""

import argparse
import collections
import os
import re
import sys
import time
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parent / "helpers"))

import crossed_cases
import laws
import plain_spaces
from crossed_cases import Source, call

SEED = int(os.environ.get("JAXSAMP_TEST_SEED", "0"))
DRAWS = {"small": 2048, "large": 64}
IMPORTS = (
    "import jax, numpy as np, jaxsamp as js; from scipy import sparse; from unittest import mock"
    "\nfrom named_laws import named_model"
)
MOST_STATES_TO_JOIN = 2048

# The warnings that the manual gives, and when it gives them. Any other is a failure.
PARTLY_REACHED = "may not connect all|may not reach every"
WARNINGS = {
    "may not connect all": lambda tags: (
        (tags["kind"], tags["holds cells"]) == ("undirected", "yes")
    ),
    "may not reach every": lambda tags: (
        (tags.get("constraint"), tags["holds cells"]) == ("degrees", "yes")
    ),
    "had not settled|still disagree": lambda tags: (
        tags["size"] == "large" or tags["holds cells"] == "yes"
    ),
    "may be periodic|more than K": lambda tags: tags["method"] == "rao",
    "A few weights dominate": lambda tags: tags["size"] == "large",
}


def script_of(case, number):
    """Return the case as a program, which leaves `draws` and perhaps `measured`."""
    arguments = Source(f"jax.random.key({(SEED * 1_000_003 + number) % 2**31})")
    arguments = (arguments, DRAWS[case.tags["size"]])
    lines = [f"model = {case.model}", f"draws = {call('model.sample', *arguments, **case.options)}"]
    if case.tags["method"] in ("trade", "switch", "edges", "gibbs", "metropolis"):
        unchecked = {"sweeps": Source('draws.info["sweeps"]'), "check": False}
        lines.append(f"unchecked = {call('model.sample', *arguments, **case.options, **unchecked)}")
    if case.statistic:
        measured = call("model.sample", *arguments, statistic=case.statistic, **case.options)
        lines.append(f"measured = {measured}")
    if case.kernel:
        chooser = "jaxsamp.margins.structure.edge_list.list_kernel"
        patch = call("mock.patch", chooser, return_value=case.kernel)
        lines = [f"with {patch}:", *(f"    {line}" for line in lines)]
    return "\n".join([IMPORTS, *lines])


def check(case, number):
    """Run a case, and return how far it could be checked. A failure carries the case's text."""
    script = script_of(case, number)
    try:
        return _check(case, script)
    except Exception as error:
        error.add_note(f"Case {number} under JAXSAMP_TEST_SEED={SEED}:\n{script}")
        raise


def _check(case, script):
    results = {}
    if refusals := crossed_cases.refusals_of(case):
        try:
            exec(script, results)
        except ValueError as error:
            if re.search("|".join(refusals), str(error)):
                return "refused"
            raise
        raise AssertionError("the manual says that this is refused")
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="optax")
        warnings.filterwarnings("ignore", "Error reading persistent compilation cache")
        exec(script, results)

    draws = results["draws"]
    given = _as_cells(np.asarray(draws.values), case)
    matrices = given + given.mT if case.lists and case.space.symmetric else given
    case.space.assert_holds(matrices)
    assert np.all(draws.ok)
    np.testing.assert_array_equal(results.get("unchecked", draws).values, draws.values)
    if case.statistic:
        expected = case.plain_statistic(matrices.astype(float), given)
        np.testing.assert_allclose(results["measured"].values, expected, rtol=2e-6, atol=1e-6)
    messages = [str(warning.message) for warning in caught]
    for message in messages:
        reasons = [applies for text, applies in WARNINGS.items() if re.search(text, message)]
        assert any(applies(case.tags) for applies in reasons), f"a needless warning: {message}"

    if not all(re.search(PARTLY_REACHED, message) for message in messages):
        return "warned"
    states = case.states if case.law else None
    if states is None or (messages and len(states) > MOST_STATES_TO_JOIN):
        if case.chances is not None:
            assert (
                _binomial_p_value(matrices.sum(0), len(matrices), case.chances) > laws.FALSE_ALARM
            )
        return "warned" if messages else "invariants"
    index = laws.locate(matrices, states)
    if draws.log_weights is not None:
        _assert_weights(index, np.asarray(draws.log_weights, float), len(states))
    else:
        law = case.law(states)
        if messages:
            law = law * plain_spaces.joined_by_switches(states, index, case.space.symmetric)
        _assert_law(index, states, law / law.sum())
    if len(states) == 1:
        return "only one matrix"
    return "enumerated within reach" if messages else "enumerated"


def _as_cells(values, case):
    """Return how often each draw has each cell, so that an edge that is listed twice shows."""
    shape = case.space.lowest.shape
    if case.tags.get("cells") == "counts":
        assert (values.shape[1:], values.dtype) == (shape, np.int32)
        return values
    if not case.lists:
        assert (values.shape[1:], values.dtype) == (shape, bool)
        return values.astype(np.int16)
    assert ((values >= 0) & (values < shape)).all(), "an edge lies outside the matrix"
    cells = np.zeros((len(values), *shape), np.int16)
    np.add.at(cells, (np.arange(len(values))[:, None], values[..., 0], values[..., 1]), 1)
    return cells


def _binomial_p_value(counts, num_draws, chances):
    """Test each count exactly, and allow for their number."""
    law = stats.binom(num_draws, np.clip(chances, 0, 1))
    return 2 * counts.size * np.minimum(law.cdf(counts), law.sf(counts - 1)).min()


def _assert_law(index, states, law):
    """Do as `laws.assert_law` does, for laws that are too uneven or too spread out for it."""
    num_draws = len(index)
    counts = np.bincount(index, minlength=len(states))
    cells = states.reshape(len(states), -1) > 0
    p_values = {
        "states": _binomial_p_value(counts, num_draws, law),
        "cells": _binomial_p_value(counts @ cells, num_draws, law @ cells),
    }
    # Neighbouring states are pooled, until each pool expects some 30 draws.
    _, pools = np.unique((law.cumsum() - law) * num_draws // 30, return_inverse=True)
    pooled_law = np.bincount(pools, law)
    if (pooled_law * num_draws >= 10).sum() > 1:
        p_values["fit"] = laws.fit(np.bincount(pools, counts), pooled_law)
    if np.ptp(index):
        p_values["independence"] = laws.independence_p_value(states[index])
    assert min(p_values.values()) > laws.FALSE_ALARM / 4, f"the draws have another law: {p_values}"


def _assert_weights(index, log_weights, num_states):
    """Each matrix has one weight, which is 1 over its chance, and none is out of reach."""
    weights = np.exp(log_weights)
    is_live = weights > 0  # a dead end has no weight
    recorded = np.zeros(num_states)
    recorded[index[is_live]] = 1 / weights[is_live]
    np.testing.assert_allclose(recorded[index[is_live]] * weights[is_live], 1, rtol=1e-3)
    assert recorded.sum() < 1.001, "the recorded chances add up to more than 1"

    # The first half of the draws chooses the matrices whose frequencies the second half tests.
    half = len(index) // 2
    chosen = np.unique(index[:half][is_live[:half]])
    counts = np.bincount(index[half:][is_live[half:]], minlength=num_states)[chosen]
    chances = recorded[chosen] * (1 - 1e-4)  # a certain matrix's may be rounded past 1
    p_value = _binomial_p_value(np.r_[counts, counts.sum()], half, np.r_[chances, chances.sum()])
    assert p_value > laws.FALSE_ALARM / 2, "the draws do not have their recorded chances"
    error = weights.std() / len(weights) ** 0.5 + num_states / len(weights)
    gap = abs(weights.mean() - num_states)
    assert gap < stats.norm.isf(laws.FALSE_ALARM / 4) * error, "the weights miscount the matrices"


# Compiling limits what CI can run: these settings, for these turns.
QUICK = {
    "fixed_margins-auto-bipartite": range(5),
    "fixed_margins-auto-undirected": range(5),
    "loose_margins-auto-directed": range(6),
}
SLOW = {
    "fixed_margins-edges-sliced-directed": range(16, 25),
    "fixed_margins-columns-directed": range(4),
    "loose_margins-auto-undirected": range(10, 16),
    "fixed_margins-auto-scored-directed": range(4),
    "loose_margins-auto-scored-undirected": range(4),
    "null_of_counts-auto-patefield-bipartite": range(5),
    "null_of_counts-auto-vaznull-bipartite": range(5),
    "null_of_counts-auto-shuffle-bipartite": range(5),
    "null_of_ones-auto-proportional-undirected": range(3),
    "null_of_ones-auto-dyad_census-directed": range(3),
    "null_of_ones-switch-reciprocity-directed": range(4),
    "ergm-cftp-directed": range(6),
    "ergm-metropolis-degrees-directed": range(5),
}


@pytest.mark.parametrize(
    ("setting", "turns"),
    [
        *(pytest.param(*entry, id=entry[0]) for entry in QUICK.items()),
        *(pytest.param(*entry, id=entry[0], marks=pytest.mark.slow) for entry in SLOW.items()),
    ],
)
def test_crossed_options(setting, turns):
    numbers = [crossed_cases.number_of(setting, turn) for turn in turns]
    outcomes = {check(crossed_cases.make_case(SEED, number), number) for number in numbers}
    assert outcomes - {"refused", "warned"}, "no case was checked"


def test_the_plain_enumeration_finds_the_published_numbers():
    for rows, cols, kind, size in laws.SPACES[1:4] + laws.SPACES[5:8]:
        matrix = laws.enumerate_matrices(rows, cols, kind)[0]
        sums = crossed_cases.line_sums(matrix, np.zeros(len(rows), int), np.zeros(len(cols), int))
        assert len(plain_spaces.Space.of(matrix.shape, kind, sums).members()) == size


def search(numbers):
    """Run these cases, print each failure and what was covered, and return how many failed."""
    outcomes = collections.defaultdict(collections.Counter)
    covered = collections.defaultdict(collections.Counter)
    by_setting = collections.defaultdict(list)
    for number in numbers:
        by_setting[crossed_cases.setting_of(number)].append(number)
    for setting, own_numbers in by_setting.items():
        began = time.process_time()
        for number in own_numbers:
            case = crossed_cases.make_case(SEED, number)
            try:
                outcome = check(case, number)
            except Exception as error:
                outcome = "FAILED"
                print(f"FAILED {number} {setting}: {error!r}", *error.__notes__, sep="\n")
            outcomes[setting][outcome] += 1
            if outcome != "refused":
                for name, value in case.tags.items():
                    covered[name][value] += 1
        seconds = time.process_time() - began
        print(f"{setting} ({seconds:.0f} s): {_listed(outcomes[setting])}", flush=True)
        jax.clear_caches()  # a process may hold only so much compiled code

    print("\nOf the cases that were not refused:")
    for name, counts in covered.items():
        print(f"  {name}: {_listed(counts)}")
    total = sum(outcomes.values(), collections.Counter())
    print(f"{total.total()} cases: {_listed(total)}")
    return total["FAILED"]


def _listed(counts):
    return ", ".join(f"{name} {count}" for name, count in counts.most_common())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Search for faults where options meet.")
    parser.add_argument("--cases", type=int, required=True, help="how many numbers to go through")
    parser.add_argument("--first", type=int, default=0, help="the first number")
    parser.add_argument("--only", default="", help="a pattern that the setting's name must have")
    asked = parser.parse_args()
    cache = Path(__file__).parents[1] / ".pytest_cache" / "d" / "jaxsamp"
    os.environ.setdefault("JAXSAMP_CACHE_DIR", str(cache))  # never the user's own
    numbers = range(asked.first, asked.first + asked.cases)
    failed = search([n for n in numbers if re.search(asked.only, crossed_cases.setting_of(n))])
    sys.exit(1 if failed else 0)
