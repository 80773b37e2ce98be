"""Draws on disk: killed runs, full disks, damaged chunks, and the stored format."""

import errno
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp.core import streams

WRITER = """
import sys, jax, jaxsamp as js
model = js.LooseMargins((6, 7), total=9)
js.write_draws(jax.random.key(5), model, 60_000, sys.argv[1], chunk_size=200)
"""


@pytest.fixture(scope="module")
def model():
    return js.LooseMargins((6, 7), total=9)


def test_a_killed_run_continues_to_the_same_draws(model, tmp_path):
    folder, key = tmp_path / "run", jax.random.key(5)
    with subprocess.Popen([sys.executable, "-c", WRITER, folder]) as writer:
        while writer.poll() is None and not (folder / "chunk-000003.npz").exists():
            time.sleep(0.001)
        writer.kill()
    kept = {file: file.stat().st_mtime_ns for file in folder.glob("chunk-*")}
    assert 3 < len(kept) < 300
    with pytest.raises(ValueError, match="unfinished"):
        js.read_draws(folder)
    assert len(js.read_draws(folder, partial=True).values) == 200 * len(kept)
    js.write_draws(key, model, 60_000, folder, chunk_size=200)
    np.testing.assert_array_equal(js.read_draws(folder).values, model.sample(key, 60_000).values)
    assert kept == {file: file.stat().st_mtime_ns for file in kept}


@pytest.mark.parametrize("name", ["run", "run.npz", "run.npy"])
def test_a_full_disk_loses_no_finished_chunk(key, model, tmp_path, monkeypatch, name):
    def fsync(file):
        if len(list(tmp_path.glob("*/chunk-*"))) == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"chunk-000002.*No space.*finished chunks are kept"):
            js.write_draws(key, model, 1000, tmp_path / name, chunk_size=300)
    (folder,) = tmp_path.iterdir()
    assert len(js.read_draws(folder, partial=True).values) == 600
    js.write_draws(key, model, 1000, tmp_path / name, chunk_size=300)
    np.testing.assert_array_equal(
        js.read_draws(tmp_path / name).values, model.sample(key, 1000).values
    )
    assert list(tmp_path.iterdir()) == [tmp_path / name]


def test_a_truncated_chunk_is_named_and_can_be_drawn_again(key, model, tmp_path):
    def write():
        js.write_draws(key, model, 5000, tmp_path, chunk_size=1500)

    write()
    os.truncate(chunk := tmp_path / "chunk-000001.npz", 999)
    for call in (write, lambda: js.read_draws(tmp_path)):
        with pytest.raises(ValueError, match=r"chunk-000001\.npz is truncated"):
            call()
    chunk.unlink()
    write()
    np.testing.assert_array_equal(js.read_draws(tmp_path).values, model.sample(key, 5000).values)


def test_another_run_is_not_continued(key, model, tmp_path):
    js.write_draws(key, model, 100, tmp_path)
    before = js.read_draws(tmp_path).values
    with pytest.raises(ValueError, match="different model"):
        js.write_draws(key, js.LooseMargins((6, 7), total=8), 100, tmp_path)
    with pytest.raises(ValueError, match="different key"):
        js.write_draws(jax.random.fold_in(key, 1), model, 100, tmp_path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxsamp.io.archive.writing.stream", lambda key: streams.PILOT_SEED)
        with pytest.raises(ValueError, match="different random stream"):
            js.write_draws(key, model, 100, tmp_path)
    np.testing.assert_array_equal(js.read_draws(tmp_path).values, before)
    js.write_draws(key, model, 7, tmp_path, overwrite=True)
    assert len(js.read_draws(tmp_path).values) == 7
    with pytest.raises(ValueError, match="other files"):
        js.write_draws(key, model, 7, tmp_path.parent, overwrite=True)


def test_a_run_begun_under_the_old_streams_is_read_but_not_continued(tmp_path):
    stored = Path(__file__).parent / "stored" / "unfinished-3f6fc14"
    folder = shutil.copytree(stored, tmp_path / "run")
    null = js.FixedMargins.from_matrix([[1, 1, 0], [0, 1, 1], [1, 0, 0]])
    with pytest.raises(ValueError, match=r"begun by another release.*cannot be continued"):
        js.write_draws(jax.random.key(0), null, 12, folder, chunk_size=4)
    draws = js.read_draws(folder, partial=True)
    as_numbers = np.reshape(draws.values, (8, 9)) @ 2 ** np.arange(9)
    assert as_numbers.tolist() == [283, 115, 283, 283, 94, 94, 94, 157]
    assert draws.matrix(0).col_labels == ("x", "y", "z")


def test_weights_are_kept(key, tmp_path):
    null, path = js.FixedMargins((3, 3, 2, 2), (2, 3, 1, 2, 2)), tmp_path / "weighted.npz"
    js.write_draws(key, null, 900, path, method="columns", chunk_size=500)
    expected = null.sample(key, 900, method="columns").log_weights
    np.testing.assert_array_equal(js.read_draws(path).log_weights, expected)


def test_format_version_1_opens_and_a_later_one_is_refused(tmp_path):
    """Built by hand, so that it stays version 1 whatever the writer comes to do."""
    manifest = {
        "format_version": 1,
        "num_draws": 3,
        "chunk_size": 2,
        "info": {"method": "edges", "sweeps": 30},
        "draws_per_chain": 1,
        "labels": {"rows": ["a", "b"], "cols": None, "kind": "bipartite"},
        "shape": [2, 3],
    }
    pairs = np.array([[[0, 1], [1, 2]], [[0, 2], [1, 1]], [[0, 1], [1, 2]]], np.int32)
    np.savez(tmp_path / "chunk-000000.npz", draws=pairs[:2])
    np.savez(tmp_path / "chunk-000001.npz", draws=pairs[2:])
    np.savez(tmp_path / "one.npz", draws=pairs, format_version=1, manifest=json.dumps(manifest))
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    for draws in map(js.read_draws, (tmp_path, tmp_path / "one.npz")):
        assert draws.matrix(2).to_pandas().loc["b"].tolist() == [0, 0, 1]
        assert draws.info == manifest["info"]
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"format_version": 2}))
    with pytest.raises(ValueError, match="Upgrade jaxsamp"):
        js.read_draws(tmp_path)
