"""Compiled programs: few of them, kept between processes, bounded, and never stale."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import jaxsamp as js
from jaxsamp.core import padding
from jaxsamp.core.compilation import disk_cache, fingerprint, programs, source

MODEL = js.LooseMargins((6, 7), rows=[1, 2, 3, 4, 5, 6])


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The folder of an empty cache, with nothing in memory either."""
    monkeypatch.setenv("JAXSAMP_CACHE_DIR", str(tmp_path / "cache"))
    programs.forget()
    jax_folder = jax.config.jax_compilation_cache_dir
    use_jax_cache(None)
    yield tmp_path / "cache" / "programs"
    use_jax_cache(jax_folder)


def use_jax_cache(folder):
    jax.config.update("jax_compilation_cache_dir", folder)
    compilation_cache.reset_cache()


def as_in_a_new_process(key, statistic=js.stats.c_score):
    programs.forget()
    return np.asarray(MODEL.sample(key, 50, statistic=statistic).values)


@pytest.mark.parametrize("fixed", ["both", "rows", "total"])
@pytest.mark.parametrize("statistic", [js.stats.c_score, js.stats.nodf])
def test_new_shapes_within_a_padding_compile_nothing(key, compilations, fixed, statistic):
    rng = np.random.default_rng(0)
    for number, shape in enumerate([(16, 17), (3, 20), (9, 20), (5, 32), (12, 29)]):
        matrix = rng.random(shape) < 0.4
        result = js.null_test(key, matrix, statistic, fixed=fixed, num_draws=99 + number)
        assert result.observed == pytest.approx(float(statistic(matrix)), rel=1e-6)
        if number == 1:  # with both sums, the first took chains and the second exact draws
            compilations.clear()
    assert not compilations


def test_a_callers_statistic_sees_the_true_shape_and_is_all_that_compiles(key, compilations):
    js.null_test(key, js.datasets.southern_women(), js.stats.c_score)
    compilations.clear()
    for shape in [(30, 7), (7, 30)]:

        def corner(matrix, shape=shape):
            assert matrix.shape == shape
            return matrix[-1, -1]

        js.null_test(key, np.random.default_rng(0).random(shape) < 0.5, corner)
    assert len(compilations) <= 2


def test_padding_wastes_little_of_a_large_matrix():
    for shape in np.random.default_rng(0).integers(100, 5000, (200, 2)).tolist():
        waste = np.divide(padding.padded_shape(tuple(shape)), shape)
        assert ((waste >= 1) & (waste <= 1.125)).all()


def test_the_draws_are_the_same_with_the_cache_cold_warm_damaged_and_off(
    key, cache, compilations, monkeypatch
):
    cold = as_in_a_new_process(key)
    entries = sorted(cache.iterdir())
    assert len(entries) == 2
    assert all(path.stat().st_mode & 0o077 == 0 for path in [cache, *entries])
    compilations.clear()
    np.testing.assert_array_equal(as_in_a_new_process(key), cold)
    assert not compilations

    whole = entries[0].read_bytes()
    entries[0].write_bytes(whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:])
    entries[1].write_bytes(whole)  # sound, but another program's
    np.testing.assert_array_equal(as_in_a_new_process(key), cold)
    assert len(compilations) == 2
    as_in_a_new_process(key)
    assert len(compilations) == 2  # they have been replaced

    monkeypatch.setenv("JAXSAMP_CACHE_DIR", "off")
    np.testing.assert_array_equal(as_in_a_new_process(key), cold)
    assert len(compilations) == 4


def test_a_program_from_the_cache_of_jax_spoils_no_entry(key, cache, tmp_path):
    use_jax_cache(str(tmp_path / "jax"))
    expected = as_in_a_new_process(key)
    shutil.rmtree(cache)
    for _ in range(2):
        np.testing.assert_array_equal(as_in_a_new_process(key), expected)


@pytest.mark.slow
def test_a_stored_program_that_calls_lapack_runs_in_a_new_process(key, cache):
    program = """
import jax.numpy as jnp, numpy as np, jaxsamp as js
model = js.LooseMargins((3, 3), total=9)
draws = model.sample(np.zeros(2, np.uint32), 1, statistic=lambda x: jnp.linalg.eigvalsh(x)[-1])
print(round(draws.values.item()))
"""
    for _ in range(2):
        assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "3"
        assert len(list(cache.iterdir())) == 2


def test_a_cache_that_cannot_be_written_or_trusted_is_left_alone(cache, monkeypatch):
    disk_cache.write("entry", b"code")
    assert disk_cache.read("entry") == b"code"
    cache.chmod(0o777)
    assert disk_cache.read("entry") is None
    monkeypatch.setenv("JAXSAMP_CACHE_DIR", str(cache / "entry.program" / "below a file"))
    disk_cache.write("other", b"code")
    assert disk_cache.read("other") is None


def test_the_cache_drops_what_was_used_longest_ago_and_nothing_else(cache, monkeypatch):
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 3500)
    for age, name in enumerate("abc"):
        disk_cache.write(name, bytes(1000))
        os.utime(cache / f"{name}.program", (age, age))
    (cache / "notes.txt").write_bytes(bytes(9999))
    disk_cache.read("a")
    disk_cache.write("d", bytes(1000))
    assert {path.stem for path in cache.iterdir()} == {"a", "c", "d", "notes"}


@pytest.mark.skipif(sys.platform != "linux", reason="sets the XDG folder")
def test_the_cache_is_in_the_users_folder_by_default(tmp_path, monkeypatch):
    monkeypatch.delenv("JAXSAMP_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    disk_cache.write("entry", b"code")
    assert (tmp_path / "jaxsamp" / "programs" / "entry.program").exists()


def test_a_callers_function_is_known_by_its_program(key, cache, compilations):
    weights = np.zeros((6, 7, 500), np.float32)
    scale = 1

    def statistic(matrix):
        return scale * (matrix[..., None] * weights).sum() + matrix.sum()

    def value(function=statistic):
        return MODEL.sample(key, 9, statistic=function).values[0]

    assert value() == 21
    weights[5, :, 250] = 1  # far from any corner of a large constant
    assert value() == 27
    scale = 2
    assert value() == 33
    compilations.clear()
    assert as_in_a_new_process(key, lambda matrix: statistic(matrix))[0] == 33
    assert not [event for event in compilations if "on_leaves" in event["fun_name"]]


def test_a_class_that_names_no_module_is_still_the_callers():
    names = {}
    exec("class Shift:\n    pass", names)
    with pytest.raises(fingerprint.CallersCode):
        fingerprint.describe(names["Shift"])


def test_host_statistics_that_lower_alike_are_kept_apart(key, cache):
    found = [as_in_a_new_process(key, js.on_host(f))[0] for f in (np.sum, np.max)]
    assert found == [21, 1]
    assert MODEL.sample(key, 9, statistic=js.on_host(np.min)).values[0] == 0


def test_settings_that_change_a_program_are_part_of_its_name(key, cache):
    with jax.enable_x64(False):
        assert as_in_a_new_process(key).dtype == np.float32
    with jax.enable_x64():
        assert as_in_a_new_process(key).dtype == np.float64


@pytest.mark.slow
def test_after_an_edit_the_old_program_is_not_used(tmp_path):
    package = shutil.copytree(source.PACKAGE, tmp_path / "jaxsamp")
    program = """
import numpy as np, jaxsamp as js
key, model = np.zeros(2, np.uint32), js.LooseMargins((2, 2), total=2)
try:
    print(np.mean(model.sample(key, 999).values))
except RuntimeError:  # the check of the draws has noticed that their total is wrong
    print("caught")
print(js.stats.c_score(np.eye(2)))
"""
    environment = os.environ | {"JAXSAMP_CACHE_DIR": str(tmp_path / "cache")}

    def run():
        command = [sys.executable, "-c", program]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    def edit(old, new):
        (path,) = [path for path in Path(package).rglob("*.py") if old in path.read_text("utf-8")]
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")

    assert run() == ["0.5", "1.0"]
    edit("= rank < needed", "= rank < 0 * needed")
    edit(
        "return _ordered_checkerboards(matrix).value",
        "return 3 * _ordered_checkerboards(matrix).value",
    )
    assert run() == ["caught", "3.0"]


def test_nothing_is_stored_once_the_source_has_changed_under_a_process(key, cache, monkeypatch):
    monkeypatch.setitem(source._AT_IMPORT, Path(source.__file__), (0, 0))
    as_in_a_new_process(key)
    assert not list(cache.glob("*"))


def count_mappings():
    return len(Path("/proc/self/maps").read_text("utf-8").splitlines())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_process_holds_only_so_many_programs(key, cache, monkeypatch):
    monkeypatch.setattr(programs._executables, "capacity", 4)
    mappings = []
    for scale in range(2, 22):
        MODEL.sample(key, 9, statistic=lambda matrix, scale=scale: jnp.sort(scale * matrix[0]))
        gc.collect()
        mappings.append(count_mappings())
    a_program = (mappings[2] - mappings[0]) / 2
    assert a_program > 0
    assert mappings[-1] < mappings[5] + 3 * a_program
