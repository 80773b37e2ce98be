"""Large runs: devices, processes, threads, streaming, progress, and lowering for a GPU."""

import json
import os
import socket
import subprocess
import sys
import threading
import tracemalloc

import ensemble_run
import jax
import laws
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp.core.execution import progress

SUMS = (3, 3, 2, 2), (2, 3, 1, 2, 2)


@pytest.fixture(scope="module")
def null():
    return js.FixedMargins(*SUMS)


@pytest.mark.slow
def test_one_key_gives_the_same_draws_on_four_devices_and_in_two_processes():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    direct = {name: x for name, x in os.environ.items() if not name.lower().endswith("_proxy")}
    runs = [
        subprocess.Popen(
            [sys.executable, ensemble_run.__file__, *layout],
            stdout=subprocess.PIPE,
            text=True,
            env=direct,
        )
        for layout in (["4"], ["1", port, "0"], ["1", port, "1"])
    ]
    try:
        expected = ensemble_run.results()
        for run in runs:
            assert json.loads(run.communicate(timeout=600)[0].splitlines()[-1]) == expected
    finally:
        for run in runs:
            run.kill()
            run.communicate()


@pytest.mark.parametrize("method", ["trade", "columns"])
def test_chunks_of_any_size_on_any_number_of_threads(key, null, method):
    whole = null.sample(key, 9000, method=method)
    for size, threads in ((9000, 1), (1001, 3), (2048, 2), (5000, 8)):
        with js.settings(threads=threads):
            parts = list(js.chunks(key, null, 9000, size, method=method))
        np.testing.assert_array_equal(np.concatenate([part.values for part in parts]), whole.values)
    if whole.log_weights is not None:
        np.testing.assert_array_equal(parts[1].log_weights, whole.log_weights[5000:])


@pytest.mark.parametrize("method", ["trade", "columns"])
def test_a_summary_equals_the_kept_draws(key, null, method):
    options = {"statistic": js.stats.cooccurrence, "method": method}
    draws = null.sample(key, 9000, **options)
    summary = js.summarize(key, null, num_draws=9000, threshold=1, **options)
    weights = None if draws.log_weights is None else np.exp(np.asarray(draws.log_weights, float))
    values, estimate = np.asarray(draws.values), draws.estimate()
    np.testing.assert_allclose(summary.mean, estimate.value, rtol=1e-5)
    np.testing.assert_allclose(
        summary.standard_error, estimate.standard_error, rtol=1e-3, atol=1e-9
    )
    np.testing.assert_allclose(summary.at_most, np.average(values <= 1, 0, weights), rtol=1e-5)
    assert summary.info.pop("method") == draws.info.pop("method")
    assert summary.info == pytest.approx(draws.info, rel=1e-3)


@pytest.mark.slow
def test_a_hundred_million_draws_neither_drift_nor_take_memory(key):
    def offset(x):
        return 1000 + x[0]

    model, peaks = js.CorrelatedBinary.from_table(np.log([0.7, 0.3])), []
    js.summarize(key, model, offset, 10)
    for count in (10**6, 10**8):
        tracemalloc.start()
        summary = js.summarize(key, model, offset, count, threshold=1001)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 2**20
    assert summary.mean == pytest.approx(1000 + summary.at_least, abs=1e-6)
    laws.assert_estimates(js.Estimate(summary.mean, summary.standard_error), 1000.3)


def test_draws_can_be_kept_packed_and_too_many_are_refused(key, null):
    packed = null.sample(key, 100, statistic=js.pack_bits).values
    assert (packed.shape, packed.dtype) == ((100, 4, 1), np.uint8)
    np.testing.assert_array_equal(
        np.unpackbits(packed, axis=-1, count=5), null.sample(key, 100).values
    )
    with pytest.raises(MemoryError, match=r"GB.*pack_bits.*summarize"):
        js.LooseMargins((300, 300), total=5).sample(key, 2 * 10**9)


def test_a_progress_bar_shows_only_where_it_is_watched(key, null, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    null.sample(key, 9000)
    assert not capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    jax.vmap(lambda key: null.sample(key, 9000).values)(key[None])
    assert not capsys.readouterr().err
    null.sample(key, 9000)
    shown = capsys.readouterr().err
    assert "/9.00k" in shown
    assert "\n" not in shown


def test_ctrl_c_ends_a_long_run_and_its_threads(key, null, press_ctrl_c):
    js.summarize(key, null, js.stats.nodf, 10)
    press_ctrl_c(0.3)
    with pytest.raises(KeyboardInterrupt), js.settings(threads=2):
        js.summarize(key, null, js.stats.nodf, 2 * 10**9)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("jaxsamp")]
