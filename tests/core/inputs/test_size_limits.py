"""What is too large is answered, or refused before the memory is taken."""

import contextlib
import gzip
import math
import tracemalloc

import numpy as np
import openpyxl
import pytest

import jaxsamp as js
from jaxsamp.core.execution import control_groups


@contextlib.contextmanager
def refused_cheaply(match):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=match):
            yield
        assert tracemalloc.get_traced_memory()[1] < 300e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("num_strata", [20_000, 5000])
def test_a_pair_test_with_very_many_strata(key, num_strata):
    matrix = np.random.default_rng(0).random((50, 40_000)) < 0.1
    with refused_cheaply("strata"):
        js.pair_test(key, matrix, fixed="rows", col_strata=np.arange(40_000) % num_strata)


@pytest.mark.parametrize("size", [20_000, 50_000])
def test_huge_clusters_with_a_negative_correlation(key, size):
    with refused_cheaply("limit"):
        js.CorrelatedBinary.fit(
            key, np.full(2 * size, 0.3), -1e-5, clusters=np.arange(2 * size) % 2
        )


@pytest.mark.parametrize("term", ["degree(1:10000)", "esp(0:5000)", "kstar(100000)", "kstar(300)"])
def test_terms_past_any_use(term):
    with refused_cheaply("limit"):
        js.graph_statistics(js.datasets.karate_club(), term)


@pytest.mark.parametrize("bipartite", [None, 500_000])
def test_a_million_nodes_from_targets(key, bipartite):
    with refused_cheaply("so many nodes"):
        js.fit_ergm(key, 10**6, "edges", target_statistics=[10**6], bipartite=bipartite)


@pytest.mark.parametrize(
    "text", ["*Vertices 60000000\n*Arcs\n1 2\n", "DL N=60000000\nDATA:\n0 1\n"]
)
def test_a_small_file_that_declares_millions_of_nodes(write, text):
    with refused_cheaply("60,000,000"):
        js.read_matrix(write(text))


@pytest.mark.parametrize("delimiter", [b",", b"\t"])
def test_a_small_gzip_of_too_many_cells(write, delimiter):
    hundred_rows = gzip.compress(((b"0" + delimiter) * 9999 + b"1\n") * 100)
    path = write(hundred_rows * 100)
    with refused_cheaply("size limit"):
        js.read_matrix(path)


@pytest.mark.parametrize("column", [16384, 9000])
def test_a_small_table_beside_far_cells_that_are_only_coloured(tmp_path, column):
    book = openpyxl.Workbook()
    book.active.append([1, 0])
    book.active.append([0, 1])
    fill = openpyxl.styles.PatternFill("solid", fgColor="FFFF00")
    for row in range(1, 3001):
        book.active.cell(row, column).fill = fill
    book.save(tmp_path / "coloured.xlsx")
    assert (np.asarray(js.read_matrix(tmp_path / "coloured.xlsx")) == np.eye(2)).all()


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/job", {"job/cpu.max": "150000 100000"}, 2),
        ("0::/job", {"job/cpu.max": "max 100000", "cpu.max": "100000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ],
)
def test_a_containers_quota_of_cores(tmp_path, monkeypatch, membership, files, cores):
    for name, text in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(control_groups, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(control_groups, "_GROUPS", tmp_path)
    assert control_groups.most_cores.__wrapped__() == cores
