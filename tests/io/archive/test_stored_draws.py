"""Draws on disk: killed runs, full disks, damaged chunks, and the stored format."""

import contextlib
import errno
import itertools
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
import laws
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp.core import streams
from jaxsamp.io.archive import writing
from jaxsamp.io.archive.stored_format import parse_manifest
from jaxsamp.margins.switching import packed_pilot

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
    assert len(js.read_draws(tmp_path / name, partial=True).values) == 600
    with pytest.raises(ValueError, match="unfinished"):
        js.read_draws(tmp_path / name)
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


@pytest.mark.filterwarnings("ignore:sweeps=29 is too few")
def test_a_run_of_version_2_is_continued_by_its_own_chains(tmp_path):
    stored = Path(__file__).parent / "stored" / "unfinished-version-2"
    folder = shutil.copytree(stored, tmp_path / "run")
    null = js.FixedMargins([2, 2, 1], [2, 2, 1])
    with pytest.raises(ValueError, match="cannot be continued"):
        js.write_draws(jax.random.key(0), null, 12, folder, chunk_size=4, method="switch")
    with pytest.warns(js.SamplingWarning, match="earlier release, whose chains tossed other coins"):
        js.write_draws(jax.random.key(0), null, 12, folder, chunk_size=4)
    draws = js.read_draws(folder)
    assert (draws.info["method"], draws.info["sweeps"]) == ("trade", 29)
    np.testing.assert_array_equal(draws.values[8:], np.load(stored / "chunk-000002.npz")["draws"])
    laws.assert_margins(draws.values, [2, 2, 1], [2, 2, 1])


@pytest.mark.filterwarnings("ignore:sweeps=29 is too few", "ignore:.*tossed other coins")
def test_extending_a_run_of_version_2_keeps_the_draws_of_its_short_last_chunk(tmp_path):
    stored = Path(__file__).parent / "stored" / "short-version-2.npz"
    path = shutil.copy(stored, tmp_path / "run.npz")
    null = js.FixedMargins([2, 2, 1], [2, 2, 1])
    js.write_draws(jax.random.key(0), null, 30, path, extend=True)
    np.testing.assert_array_equal(js.read_draws(path).values[:10], np.load(stored)["draws"])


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
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"format_version": 4}))
    with pytest.raises(ValueError, match="Upgrade jaxsamp"):
        js.read_draws(tmp_path)


@pytest.mark.parametrize("name", ["folder", "weighted.npz", "edges.npz", "bare.npy"])
@pytest.mark.parametrize("release", ["finished-3f6fc14", "finished-version-2"])
def test_what_each_release_wrote_opens_whole(release, name):
    """These are never written again. NumPy alone says what is in them."""
    path = Path(__file__).parent / "stored" / release / name
    files = sorted(path.glob("chunk-*")) if path.is_dir() else [path]
    parts = [{"draws": np.load(x)} if x.suffix == ".npy" else dict(np.load(x)) for x in files]
    draws, expected = js.read_draws(path), np.concatenate([part["draws"] for part in parts])
    assert len(expected) == 10
    np.testing.assert_array_equal(draws.values, expected, strict=True)
    np.testing.assert_array_equal(js.read_draws(path, start=3, stop=9).values, expected[3:9])
    np.testing.assert_array_equal(draws.log_weights, parts[0].get("log_weights"))
    laws.assert_margins([draws.matrix(9)], [2, 2, 1], [2, 2, 1])
    if name != "bare.npy":
        assert (draws.matrix(0).col_labels, "method" in draws.info) == (("x", "y", "z"), True)


def test_a_second_writer_is_refused(key, model, tmp_path, monkeypatch):
    def paused(file):
        if (tmp_path / "chunk-000000.npz").exists():
            with pytest.raises(ValueError, match="Another call is writing"):
                js.write_draws(jax.random.fold_in(key, 1), model, 90, tmp_path, overwrite=True)
            refusals.append(file)

    refusals = []
    monkeypatch.setattr(os, "fsync", paused)
    js.write_draws(key, model, 90, tmp_path, chunk_size=30)
    assert refusals
    np.testing.assert_array_equal(js.read_draws(tmp_path).values, model.sample(key, 90).values)


def test_a_chunk_of_another_run_or_place_is_named(key, model, tmp_path):
    for name, seed in (("a", key), ("b", jax.random.fold_in(key, 1))):
        js.write_draws(seed, model, 90, tmp_path / name, chunk_size=30)
    old = Path(__file__).parent / "stored" / "unfinished-3f6fc14" / "chunk-000001.npz"
    for source in (tmp_path / "b/chunk-000001.npz", tmp_path / "a/chunk-000002.npz", old):
        shutil.copy(source, tmp_path / "a/chunk-000001.npz")
        with pytest.raises(ValueError, match=r"chunk-000001\.npz is foreign"):
            js.read_draws(tmp_path / "a")
        with pytest.raises(ValueError, match=r"chunk-000001\.npz is foreign"):
            js.write_draws(key, model, 90, tmp_path / "a", chunk_size=30)


@pytest.mark.parametrize("name", ["run", "run.npz", "version 1"])
def test_no_flipped_bit_changes_the_draws_in_silence(key, model, tmp_path, name):
    path = tmp_path / name
    if name == "version 1":
        shutil.copytree(Path(__file__).parent / "stored" / "finished-3f6fc14" / "folder", path)
    else:
        js.write_draws(key, model, 12, path, chunk_size=6)
    file = path / "chunk-000000.npz" if path.is_dir() else path
    whole, content = js.read_draws(path).values, file.read_bytes()
    shape, refusals = content.index(b"'shape': (") + 10, set()
    for place in [shape, *np.random.default_rng(0).integers(len(content), size=60)]:
        for bit in (1, 2, 4) if place == shape else (1 << place % 8,):
            file.write_bytes(content[:place] + bytes([content[place] ^ bit]) + content[place + 1 :])
            try:
                np.testing.assert_array_equal(js.read_draws(path).values, whole)
            except ValueError as error:
                refusals.add((place, file.name in str(error)))
    assert (shape, True) in refusals
    assert all(named for _, named in refusals)


@pytest.mark.parametrize("name", ["run", "run.npz", "run.npy"])
def test_part_of_a_run_is_read_without_the_rest(key, model, tmp_path, name):
    path, expected = tmp_path / name, np.asarray(model.sample(key, 100).values)
    js.write_draws(key, model, 100, path, chunk_size=30)
    if name == "run":
        (path / "chunk-000000.npz").unlink()
    else:
        content = path.read_bytes()
        path.write_bytes(content.replace(expected[:3].tobytes(), (~expected[:3]).tobytes()))
    np.testing.assert_array_equal(js.read_draws(path, start=45, stop=95).values, expected[45:95])
    with pytest.raises(ValueError, match="has 100 draws"):
        js.read_draws(path, stop=101)


@pytest.mark.parametrize("name", ["run", "run.npz"])
def test_a_run_is_made_longer_at_its_stored_sweeps(key, tmp_path, monkeypatch, name):
    null, path = js.FixedMargins((3, 3, 2, 2), (2, 3, 1, 2, 2)), tmp_path / name
    js.write_draws(key, null, 10, path, chunk_size=1500, method="trade")
    sweeps = js.read_draws(path).info["sweeps"]
    with pytest.raises(ValueError, match="`extend`"):
        js.write_draws(key, null, 4000, path, chunk_size=1500)
    with pytest.raises(ValueError, match="different key"):
        js.write_draws(jax.random.fold_in(key, 1), null, 4000, path, extend=True)

    def full_disk(file):
        if list(tmp_path.glob("*/chunk-000001.npz")):
            raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        with pytest.raises(OSError, match="full"):
            js.write_draws(key, null, 4000, path, extend=True)
    assert len(js.read_draws(path).values) == 10
    js.write_draws(key, null, 4000, path, extend=True)
    assert null.sample(key, 4000, method="trade").info["sweeps"] > sweeps
    expected = null.sample(key, 4000, sweeps=sweeps).values
    np.testing.assert_array_equal(js.read_draws(path).values, expected)
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(ValueError, match="4,000 draws already"):
        js.write_draws(key, null, 100, path, extend=True)


def test_a_longer_run_says_when_its_sweeps_are_too_few(key, tmp_path):
    null = js.FixedMargins((3, 3, 2, 2), (2, 3, 1, 2, 2))
    mixing = null._memo.recall("trade", lambda: packed_pilot.pilot(null._margins.space, "trade"))
    js.write_draws(key, null, 16, tmp_path, sweeps=int(mixing.sweeps_for(0.05)))
    with pytest.warns(js.SamplingWarning, match="too few: 50000 draws"):
        js.write_draws(key, null, 50_000, tmp_path, extend=True)


def test_64_bit_values_stay_whole(key, model, tmp_path):
    with jax.enable_x64():
        js.write_draws(key, model, 5, tmp_path, statistic=lambda x: x.sum().astype(int) + 2**40)
    with jax.enable_x64(False):
        draws = js.read_draws(tmp_path)
        assert draws.values.tolist() == [2**40 + 9] * 5
        assert draws.estimate().value == pytest.approx(2**40)


@pytest.mark.parametrize("name", ["run", "run.npz"])
def test_a_strangers_files_are_left_alone(key, model, tmp_path, name):
    folder = tmp_path / name.replace(".npz", ".npz.partial")
    folder.mkdir()
    (thesis := folder / ".thesis.partial").write_text("years of work")
    (own := folder / ".chunk-000000.npz.123.partial").touch()
    for _ in range(2):
        js.write_draws(key, model, 10, tmp_path / name, overwrite=True)
    assert (thesis.read_text(), own.exists()) == ("years of work", False)


def test_other_files_and_names_are_told_apart(key, model, tmp_path):
    (tmp_path / "notes.txt").write_text("to do")
    with pytest.raises(ValueError, match="not a file of stored draws"):
        js.read_draws(tmp_path / "notes.txt")
    with pytest.raises(ValueError, match=r"cannot be written as \.csv"):
        js.write_draws(key, model, 10, tmp_path / "out.csv")
    with pytest.raises(TypeError, match="one array"):
        js.write_draws(key, model, 10, tmp_path / "run", statistic=lambda x: {"sum": x.sum()})
    assert [file.name for file in tmp_path.iterdir()] == ["notes.txt"]


def test_no_flipped_bit_of_a_manifest_goes_unnoticed(key, tmp_path):
    js.write_draws(
        key, js.LooseMargins.from_matrix(js.datasets.southern_women(), fixed="rows"), 4, tmp_path
    )
    whole = (tmp_path / "manifest.json").read_bytes()
    expected = parse_manifest(whole, tmp_path)
    for place, bit in itertools.product(range(len(whole)), range(8)):
        flipped = whole[:place] + bytes([whole[place] ^ 1 << bit]) + whole[place + 1 :]
        with contextlib.suppress(ValueError):
            assert parse_manifest(flipped, tmp_path) == expected
    (tmp_path / "manifest.json").write_bytes(whole.replace(b'"num_draws": 4', b'"num_draws": 3'))
    with pytest.raises(ValueError, match=r"manifest of .* is damaged"):
        js.read_draws(tmp_path)


@pytest.mark.parametrize("name", ["run", "run.npz"])
def test_a_run_of_version_2_is_extended_and_gains_a_checksum(key, tmp_path, monkeypatch, name):
    model = js.LooseMargins((3, 4), total=5)
    with monkeypatch.context() as patch:
        as_version_2 = {"format_version": 2}
        patch.setattr(writing, "manifest_text", lambda x: json.dumps(x | as_version_2))
        js.write_draws(key, model, 40, tmp_path / name, chunk_size=16)
    js.write_draws(key, model, 80, tmp_path / name, extend=True)
    np.testing.assert_array_equal(
        js.read_draws(tmp_path / name).values, model.sample(key, 80).values
    )
    if name == "run":
        assert "checksum" in json.loads((tmp_path / "run/manifest.json").read_text("utf-8"))
