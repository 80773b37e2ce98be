"""The manual's rows for vegan's users, against vegan itself where R has it."""

import shutil
import subprocess

import numpy as np
import pytest

import jaxsamp as js

pytestmark = pytest.mark.slow

DRAWS = 400
SITES = np.asarray(js.datasets.southern_women(), int)
COUNTS = SITES * np.random.default_rng(0).geometric(0.3, SITES.shape)
NODF = 'oecosimu(m, nestednodf, "{}", nsimul = n, burnin = 2000, thin = 200)'
C_SCORE = (
    'oecosimu(m, nestedchecker, "{}", statistic = "C.score", nsimul = n, burnin = 2000, thin = 200)'
)
# Each call in vegan, with the arguments and the options of the `null_test` that stands for it.
ROWS = {
    NODF.format("curveball"): (SITES, "nodf", {}),
    NODF.format("r0"): (SITES, "nodf", {"fixed": "rows"}),
    NODF.format("c0"): (SITES, "nodf", {"fixed": "columns"}),
    NODF.format("r00"): (SITES, "nodf", {"fixed": "total"}),
    C_SCORE.format("curveball"): (SITES.T, "c_score", {}),
    C_SCORE.format("r0"): (SITES.T, "c_score", {"fixed": "columns"}),
    C_SCORE.format("c0"): (SITES.T, "c_score", {"fixed": "rows"}),
    'oecosimu(counts, nestednodf, "r2dtable", weighted = TRUE, nsimul = n)': (
        COUNTS,
        "weighted_nodf",
        {"null": "patefield"},
    ),
}


@pytest.fixture(scope="module")
def in_vegan():
    """For each call, the observed value and then the simulated ones."""
    has_vegan = shutil.which("Rscript") and not _run_r("library(vegan)").returncode
    if not has_vegan:
        pytest.skip("needs R with vegan")
    lines = [
        f"library(vegan); set.seed(1); n <- {DRAWS}",
        f"counts <- matrix(c({','.join(map(str, COUNTS.T.ravel()))}), {len(COUNTS)})",
        "m <- 1 * (counts > 0)",
        # The statistic of the whole matrix is the last of several.
        "show <- function(x) cat(tail(cbind(x$statistic, x$simulated), 1), '\\n')",
        *(f"show({call}$oecosimu)" for call in ROWS),
    ]
    done = _run_r("\n".join(lines))
    assert not done.returncode, done.stderr
    return dict(zip(ROWS, np.loadtxt(done.stdout.splitlines()), strict=True))


def _run_r(code):
    return subprocess.run(["Rscript", "-"], input=code, capture_output=True, text=True, check=False)


def test_each_row_gives_vegans_value_and_its_null(key, in_vegan):
    for call, (matrix, statistic, options) in ROWS.items():
        observed, *simulated = in_vegan[call]
        ours = js.null_test(key, matrix, getattr(js.stats, statistic), **options)
        assert ours.observed == pytest.approx(observed, rel=1e-5), call
        error = ours.std * np.sqrt(1 / DRAWS + 1 / ours.num_draws)
        assert abs(ours.mean - np.mean(simulated)) < 5.5 * error, call
