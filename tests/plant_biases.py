"""Plant one small bias or wrong number at a time in a copy of the package, for a test to catch.

python tests/plant_biases.py [NAME ...]
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]


class Bias(NamedTuple):
    sound: str  # text that occurs once in the package
    biased: str
    tests: str  # a file, or an expression for pytest's -k


_REPORTS = "tests/test_reported_numbers.py"
_APPLY_FLIPS = "    # Each cell looks up its flip"


def _lazier(coins):
    """One step in 2**coins is skipped where cell (1, 1) is set."""
    return f"""    numbers = ~lax.iota(jnp.uint32, {coins})[:, None]
    rare = jnp.bitwise_and.reduce(nth_word(seeds[0], numbers))
    flips &= ~jnp.tile(rare & cells[1, 1], len(pairs))
{_APPLY_FLIPS}"""


BIASES = {
    "streams: two groups with one seed": Bias(
        "words = philox(seed, [index, 0, _BRANCH, 0])",
        "words = philox(seed, [index // 2, 0, _BRANCH, 0])",
        "test_the_southern_women_under_seeds",
    ),
    "exact: a class's second column taken 2% too often": Bias(
        "np.log(step.available / step.times_taken)",
        "np.log(step.available / step.times_taken**0.97)",
        "test_exact_draws and bipartite-156",
    ),
    "exact: a class's first column chosen too often": Bias(
        "_below(for_column, available)",
        "_below(for_column // 50 * 49, available)",
        "test_exact_draws and bipartite-156",
    ),
    "patefield: the last half percent of the urn is never picked": Bias(
        "places = lax.mulhi(words, left).astype(jnp.int32)",
        "places = lax.mulhi(words // 200 * 199, left).astype(jnp.int32)",
        "test_table_laws and test_patefield",
    ),
    "variates: Stirling's error left out": Bias(
        " + _stirling_error(after) - _stirling_error(before)", "", "tests/counts/test_variates.py"
    ),
    "vaznull: further links by a slightly flatter weight": Bias(
        "is_link.shape)) / weights", "is_link.shape)) / weights**0.8", "test_table_laws and vaznull"
    ),
    "shuffle: outlines accepted a little too evenly": Bias(
        "parts.sum(0).sum(-1), -jnp.inf)",
        "0.8 * parts.sum(0).sum(-1), -jnp.inf)",
        "test_table_laws and shuffle",
    ),
    "proportional: a column's fill 3% too low": Bias(
        "np.add.outer(row_fills, col_fills) / 2",
        "np.add.outer(row_fills, 0.97 * col_fills) / 2",
        "test_dyad_laws and proportional",
    ),
    "dyad census: arcs go up 3% more often": Bias(
        "goes_up = random_words(direction_key, tied.shape).astype(jnp.uint8)",
        "coins = random_words(direction_key, (6, *tied.shape)).astype(jnp.uint8)\n"
        "        goes_up = coins[0] | jnp.bitwise_and.reduce(coins[1:])",
        "test_dyad_laws and census",
    ),
    "reciprocity: 6% lazier while one tie ends at node 1": Bias(
        "can_switch = is_free(a, d) & is_free(c, b)",
        "can_switch = is_free(a, d) & is_free(c, b) & ((node_at(1) != 1) | (coins >> 8 & 15 > 0))",
        "test_dyad_laws and reciprocity",
    ),
    "trade: 3% lazier while one cell is set": Bias(
        "        unlike = differs & (opener ^ first)\n",
        "        unlike = differs & (opener ^ first)\n"
        "        rare = [nth_word(seeds, jnp.uint32(-i % 2**32)) for i in range(1, 6)]\n"
        "        lazy = functools.reduce(jnp.bitwise_and, rare, line_at(work.cells, stride + 1))\n"
        "        is_open &= ~lazy\n",
        "test_fixed_margins and bipartite-156",
    ),
    "switch: the same": Bias(_APPLY_FLIPS, _lazier(5), "test_the_switch_chain"),
    "long cycles: 5% lazier while one cell is set": Bias(
        "    # Chains own separate bits",
        "    rare = random_below(key, jnp.int32(20), (rows.shape[1],)) == 0\n"
        "    flipped &= ~(rare & (col_of_row[0] == 0))\n    # Chains own separate bits",
        "test_a_mask_that_leaves_one_long_cycle",
    ),
    "hashed lists: no contest for the old cell": Bias(
        " & (at_old >> _COUNT_BITS > rank)", "", "test_hashed_lists and bipartite"
    ),
    "hashed lists: all chains in one order": Bias(
        "self.orders[np.arange(num_chains) % len(self.orders)]",
        "self.orders[np.zeros(num_chains, int)]",
        "test_hashed_lists and bipartite",
    ),
    "sliced lists: no contest for the old cell": Bias(
        "unwanted &= _differ(own_old, earlier_new)",
        "pass",
        "test_sliced_lists and bipartite-156",
    ),
    "sliced lists: 3% lazier while one cell is set": Bias(
        "        moves = in_own_kernel(",
        "        rare = [nth_word(salts[1], pair + 99 * i) for i in range(1, 6)]\n"
        "        two = _as_bits(np.int32([2]), old.shape[1])[..., None]\n"
        "        other = _differ(state.heads[:3], two)\n"
        "        is_set = ~(other[0] & other[1] & other[2])\n"
        "        coins &= ~functools.reduce(jnp.bitwise_and, rare, is_set)\n"
        "        moves = in_own_kernel(",
        "test_sliced_lists and bipartite-156",
    ),
    "twins: a triangle reversed two times in five": Bias(
        "coins & 1 > 0", "coins % 5 < 2", "test_triangles_that_no_exchange_reverses"
    ),
    "twins: swapped in every block": Bias(
        "if twins.strata is None:", "if True:", "test_crossed_options and sliced-directed"
    ),
    "twins: a pilot that waits for their triangle to turn": Bias(
        "pairs = with_triangles_one_way(pairs, real, sampler.twins)",
        "pass",
        "test_the_pilot_does_not_wait_for_a_triangle",
    ),
    "strata: a trade that reaches from one group into the next": Bias(
        "is_open &= spread(line_at(groups, turn.place(number)) == line_at(groups, before))",
        "pass",
        "test_stratified_draws_are_uniform and both-trade",
    ),
    "scores: a favoured place frozen 2% too seldom": Bias(
        "jnp.exp(-abs(gap))",
        "jnp.exp(-0.98 * abs(gap))",
        "test_fixed_margins_with_scores and bipartite",
    ),
    "scores: a triangle turned without regard to one of its pairs": Bias(
        " + (score(c, a) - score(a, c))", "", "test_chains_with_scores and triangle"
    ),
    "scores: a long cycle's gain without its last steps": Bias(
        "loop_name, num_doublings)", "loop_name, 2)", "test_chains_with_scores and cycle"
    ),
    "scores: loose margins with odds 2% too weak": Bias(
        "odds = score - later",
        "odds = 0.98 * (score - later)",
        "test_million and test_loose_margins_with",
    ),
    "scores: a prior that counts 2% too little": Bias(
        "else of_lines + scores", "else of_lines + 0.98 * scores", "test_max_entropy_with_scores"
    ),
    "gradients: the second derivative without its own factor": Bias(
        "first_factor * count / max(count - 2, 1)", "first_factor", "test_the_second_derivative"
    ),
    "rao: K one too large while one cell is set": Bias(
        "index = random_below(offset(key, time), limit, limit.shape)",
        "index = random_below(offset(key, time), limit + cycles.ones[1, 1], limit.shape)",
        "test_frequencies_of_examples_2_and_3",
    ),
    "maxent: weights from odds that were not used": Bias(
        "log_weight - log_probability * active",
        "log_weight - 1.02 * log_probability * active",
        "test_recorded_probabilities",
    ),
    "columns: the same": Bias(
        "return column, log_probabilities.sum(0)",
        "return column, 1.02 * log_probabilities.sum(0)",
        "test_recorded_probabilities",
    ),
    "node by node: the same": Bias(
        "log_probability = log_probabilities.sum(0)",
        "log_probability = 1.02 * log_probabilities.sum(0)",
        "test_undirected_graphs_have_exact_weights",
    ),
    "beta: a cluster's effect 3% too concentrated": Bias(
        "jnp.clip((1 - share) / share, _LEAST_SHAPES",
        "jnp.clip(1.03 * (1 - share) / share, _LEAST_SHAPES",
        "test_clusters_by_default or test_a_clusters_total",
    ),
    "mixture: the common bit 2% too often on": Bias(
        "< self.chance_of_high[:, None]",
        "< 1.02 * self.chance_of_high[:, None]",
        "test_clusters_have",
    ),
    "markov: a one followed 2% too often by a one": Bias(
        "coins < after_one[:, None]", "coins < 1.02 * after_one[:, None]", "test_a_chain_has"
    ),
    "loose margins: early cells taken too often": Bias(
        "coins = random_words(offset(key, place), lanes)",
        "coins = random_words(offset(key, place), lanes) // 50 * 49",
        "test_loose_margins_are_uniform",
    ),
    "independent cells: log-odds off by 0.02": Bias(
        "bernoulli(words, self.log_odds[None])",
        "bernoulli(words, self.log_odds[None] + 0.02)",
        "test_draws_have_independent_cells",
    ),
    "exact draws: neighbours share their coins": Bias(
        "lanes.time[None], lanes.draw[None]",
        "lanes.time[None], lanes.draw[None] - (lanes.draw[None] % 16 == 1)",
        "test_each_method_fits_the_enumerated_law and cftp-undirected",
    ),
    "gibbs: thresholds off by 0.01": Bias(
        "return sign * jnp.log(uniform / (1 - uniform))",
        "return sign * jnp.log(uniform / (1 - uniform)) + 0.01",
        "test_ergms and False-gibbs",
    ),
    "gibbs on pairs of arcs: their interaction times 1.02": Bias(
        "in_odds + together * sends",
        "in_odds + 1.02 * together * sends",
        "test_ergms and True-gibbs",
    ),
    "toggles: the proposal ratio times 1.02": Bias(
        "as_uniform(word) < ratio *",
        "as_uniform(word) < 1.02 * ratio *",
        "test_ergms and False-metropolis",
    ),
    "toggles: likely partners taken for equally likely": Bias(
        "    chance = partners.chance(i, j)",
        "    chance = 1 / partners.chances.shape[1]",
        "test_constrained_draws and caps",
    ),
    "toggles that keep the edges: only the second one's ratio": Bias(
        "ratio *= pending.ratio",
        "ratio *= pending.ratio > 0",
        "test_constrained_draws and edges",
    ),
    "toggles that keep the in-degrees: the ratios of the senders' ties": Bias(
        'graph = pending.graph.reversed() if keeps == "idegrees" else pending.graph',
        "graph = pending.graph",
        "test_constrained_draws and received",
    ),
    "toggles in blocks: a partner's chance read from the first place": Bias(
        "entry(jnp.asarray(self.places), j)", "0 * j", "test_draws_in_blocks"
    ),
    "toggles that keep the degrees: a rectangle's ratio to the power 0.9": Bias(
        "back / forth, 0)", "(back / forth) ** 0.9, 0)", "test_constrained_draws and degrees"
    ),
    "toggles that keep the degrees: a hexagon without its ratio": Bias(
        "rows.degree(j) / rows.degree(k)", "1", "test_constrained_draws and hexagon"
    ),
    "toggles that keep the degrees: a lone triangle reversed every time": Bias(
        "alternates & (has_choice | (words[2] & 1 > 0))",
        "alternates",
        "test_crossed_options and degrees-directed",
    ),
    "biased net: hazards times 1.02": Bias(
        "wait < hazard)",
        "wait < 1.02 * hazard)",
        "test_the_three_node_equilibrium",
    ),
    "metropolis–hastings: the test ratio times 1.02": Bias(
        "accepted = jnp.log(uniform) <= log_chance",
        "accepted = jnp.log(uniform / 1.02) <= log_chance",
        "test_each_rule_has_its_transition_matrix",
    ),
    "gamrot: sources 1% too often on": Bias(
        "(len(gamma), count)) < gamma",
        "(len(gamma), count)) < 1.01 * gamma",
        "test_the_papers_experiment and auto",
    ),
    "table: log-odds times 1.01": Bias(
        "bernoulli(words, level[outcome])",
        "bernoulli(words, 1.01 * level[outcome])",
        "test_the_papers_experiment and table",
    ),
    "gaussian: noise 1% too wide": Bias(
        "return dot(self.factor, noise) <",
        "return 1.01 * dot(self.factor, noise) <",
        "test_the_papers_experiment and gaussian",
    ),
    "poisson: rates times 1.01": Bias(
        "-jnp.expm1(-self.rates)[:, None]",
        "-jnp.expm1(-1.01 * self.rates)[:, None]",
        "test_the_papers_experiment and poisson",
    ),
    "reports: a fit's p-values halved": Bias(
        "2 * special.ndtr(-abs(self.coef", "special.ndtr(-abs(self.coef", _REPORTS
    ),
    "reports: 999 taken from BIC": Bias(
        "return float(np.log(self.num_dyads)",
        "return float(-999 + np.log(self.num_dyads)",
        _REPORTS,
    ),
    "reports: the null deviance halved": Bias("{2 * np.log(2) *", "{np.log(2) *", _REPORTS),
    "reports: every goodness-of-fit p-value 1": Bias(
        "smaller_tail = np.minimum(upper_tail, lower_tail)",
        "smaller_tail = 0 * upper_tail + len(self.draws)",
        _REPORTS,
    ),
    "reports: NODF's verdict reversed": Bias(
        'symmetric=True,\n    meaning=Meaning(high="more nested", low="less nested")',
        'symmetric=True,\n    meaning=Meaning(high="less nested", low="more nested")',
        _REPORTS,
    ),
    "reports: the two tails exchanged in print": Bias(
        "greater {self.p_greater:.4g}, less {self.p_less:.4g}",
        "greater {self.p_less:.4g}, less {self.p_greater:.4g}",
        _REPORTS,
    ),
    "reports: pairs apart counted as together": Bias(
        "significant[table.observed > table.mean]",
        "significant[table.observed < table.mean]",
        _REPORTS,
    ),
    "manual: a statistic 1% too large": Bias(
        "return 100 * total", "return 101 * total", "test_a_page_shows and null-tests"
    ),
    "calibration: no warning of a caller's statistic under the fitted null": Bias(
        "elif (found.p_value <= LEVEL).any():",
        "elif statistic.depends_on is not DependsOn.UNKNOWN and (found.p_value <= LEVEL).any():",
        "test_false_alarms and own",
    ),
}


def files_with(root, text):
    """Each file of the package, as many times as it holds the text."""
    paths = (root / "jaxsamp").rglob("*.py")
    return [path for path in paths for _ in range(path.read_text("utf-8").count(text))]


def is_caught(bias):
    """A failed assertion counts, or the check of every run. Other errors mean a broken plant."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in ("jaxsamp", "tests", "docs"):
            shutil.copytree(ROOT / name, copy / name)
        for name in ("pyproject.toml", "README.md"):
            shutil.copy(ROOT / name, copy)
        (path,) = files_with(copy, bias.sound)
        path.write_text(path.read_text("utf-8").replace(bias.sound, bias.biased), "utf-8")
        options = ["-x", "-q", "--tb=no", "-m", "slow or not slow"]
        options += [bias.tests] if bias.tests.endswith(".py") else ["-k", bias.tests]
        options += ["-o", f"cache_dir={ROOT / '.pytest_cache'}"]  # compiled code is reused
        run = subprocess.run(
            [sys.executable, "-m", "pytest", *options],
            cwd=copy,
            env=os.environ | {"COLUMNS": "400"},
            capture_output=True,
            text=True,
        )
    return any(
        line.startswith("FAILED")
        and re.search("assert|a draw lacks", line.partition(" - ")[2].lower())
        for line in run.stdout.splitlines()
    )


if __name__ == "__main__":
    missed = 0
    for name, bias in BIASES.items():
        if len(sys.argv) == 1 or name.startswith(tuple(sys.argv[1:])):
            caught = is_caught(bias)
            missed += not caught
            print(f"{'caught' if caught else 'MISSED'}  {name}", flush=True)
    sys.exit(1 if missed else 0)
