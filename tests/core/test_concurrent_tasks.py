"""Tasks that run side by side, and a study that is made of them."""

import csv
import threading
import time

import jax
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp import cli
from jaxsamp.core.compilation import programs
from jaxsamp.core.concurrent_tasks import raise_if_stopped, side_by_side


def webs(count, least_side):
    rng = np.random.default_rng(0)
    return [rng.random(least_side + rng.integers(0, 40, 2)) < 0.3 for _ in range(count)]


def test_tasks_run_at_once_unless_this_thread_has_settings_of_its_own():
    both_running = threading.Barrier(2, timeout=60)
    with side_by_side(lambda item: both_running.wait(), "ab", 2) as finished:
        assert sorted(place for _, place in finished) == [0, 1]
    with (
        jax.default_matmul_precision("bfloat16"),
        side_by_side(lambda item: threading.current_thread(), "ab", 2) as finished,
    ):
        assert {thread for _, thread in finished} == {threading.current_thread()}


def test_leaving_stops_the_tasks_that_are_running():
    def task(item):
        while item != "quick":
            raise_if_stopped()
            time.sleep(0.01)

    with side_by_side(task, ["endless", "quick", "endless too"], 2) as finished:
        assert next(finished) == ("quick", None)


def test_a_study_is_the_same_on_any_number_of_threads(key):
    statistics = [js.stats.c_score, js.on_host(np.trace)]
    tables = []
    for threads in (1, 3):
        with js.settings(threads=threads):
            tables.append(js.null_tests(key, webs(3, 4), statistics, num_draws=299).to_dict())
    assert tables[0] == tables[1]


@pytest.mark.slow
def test_matrices_of_many_shapes_share_a_few_programs(key, compilations, monkeypatch):
    monkeypatch.setenv("JAXSAMP_CACHE_DIR", "off")
    programs.forget()
    js.null_tests(key, webs(12, 3), js.stats.c_score, num_draws=999)
    assert len(compilations) <= 3


def test_the_command_keeps_each_finished_row(tmp_path, monkeypatch):
    for name, web in zip("abc", webs(3, 4), strict=True):
        np.savetxt(tmp_path / f"{name}.txt", web, "%d", ",")
    table = tmp_path / "out" / "table.csv"
    table.parent.mkdir()
    command = ["nulltest", str(tmp_path), "--draws", "199", "--csv", str(table)]

    def rows():
        return list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))

    def read_until_c(file, options):
        if file.endswith("c.txt"):
            raise KeyboardInterrupt
        return js.read_matrix(file)

    with monkeypatch.context() as patch, js.settings(threads=1):
        patch.setattr(cli, "_matrix", read_until_c)
        assert cli.main(command) == 130
    kept = rows()
    assert cli.main(command) == 0
    assert kept == [row | {"p_holm": "", "p_bh": ""} for row in rows()[:2]]
    assert len(rows()) == 3
