"""Draws on disk: a folder of NumPy chunks that a killed run continues, or one file made of them."""

import functools
import hashlib
import itertools
import json
import os
import shutil
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path
from typing import Unpack

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import HostArray, Statistic
from jaxsamp.core.errors import check_count
from jaxsamp.core.execution import driver
from jaxsamp.core.execution.measure import suited
from jaxsamp.core.execution.model import Model, description, plan_draws
from jaxsamp.core.execution.sample_options import SampleKeywords, SampleOptions
from jaxsamp.core.results.draws import Draws
from jaxsamp.core.streams import STREAMS_VERSION, Key, key_words, stream
from jaxsamp.core.tracing import check_not_tracing, entry_point
from jaxsamp.io.archive.array_files import atomically, join_arrays, load_arrays
from jaxsamp.io.archive.stored_format import (
    FORMAT_VERSION,
    MANIFEST,
    Manifest,
    chunk_files,
    parse_manifest,
)

_CHUNK_BYTES = 2**24
_SINGLE_FILES = (".npz", ".npy")
# What must agree for a run to be continued, and how a message names it.
_IDENTITY = {
    "streams": "random stream, begun by another release (it can still be read)",
    "model": "model",
    "key": "key",
    "num_draws": "number of draws",
    "chunk_size": "chunk size",
    "first_draws": "random stream: another method, statistic, platform or release",
}


@entry_point
def write_draws(
    key: Key,
    model: Model,
    num_draws: int,
    path: str | os.PathLike[str],
    *,
    chunk_size: int | None = None,
    statistic: Statistic | None = None,
    overwrite: bool = False,
    **options: Unpack[SampleKeywords],
) -> None:
    """Write the draws of `model.sample(key, num_draws, ...)`, holding one chunk in memory.

    If the run is killed, the same call continues it, and ends with the very same draws.

    Args:
        key: A JAX random key.
        model: Any model, such as a `FixedMargins` or an `ERGM`.
        num_draws: How many draws to make.
        path: A folder, which gets one .npz file for each chunk; or a name that ends in .npz or
            .npy, into which the chunks are joined at the end.
        chunk_size: The draws in a chunk. By default about 16 MB of them.
        statistic: A JAX function of one draw, given as float32 zeros and ones. Only its values are
            kept.
        overwrite: Replace the draws at `path`, whether or not they are of this run.
        **options: Passed on to the model's `sample`, as `method` or `sweeps` would be.

    Raises:
        ValueError: If `path` holds another run, or a damaged chunk.
    """
    seed, num_draws, path = stream(key), check_count("num_draws", num_draws), Path(path)
    check_not_tracing("write_draws")
    if jax.process_count() > 1:
        raise ValueError("write_draws runs in one process. Across several, save `chunks` from one.")
    single = path.suffix.lower() in _SINGLE_FILES
    folder = path.with_name(path.name + ".partial") if single else path
    _check_destination(path, folder, overwrite)

    plan = plan_draws(model, num_draws, SampleOptions.of(options))
    plan, statistic = suited(plan, statistic)
    first = driver.collect(plan, seed, min(num_draws, 32), statistic)
    if not isinstance(first.draws, np.ndarray):
        raise TypeError("Only a statistic that returns one array can be written; use jnp.stack.")
    if first.log_weights is not None and path.suffix.lower() == ".npy":
        raise ValueError("Weighted draws need an .npz file or a folder, to hold their weights too.")
    if chunk_size is None:
        chains = _CHUNK_BYTES // max(first.draws[0].nbytes * plan.draws_per_chain, 1)
        chunk_size = max(chains, 1) * plan.draws_per_chain
    starts = range(0, num_draws, check_count("chunk_size", chunk_size))
    leaves = {
        jax.tree_util.keystr(name): np.asarray(x) for name, x in jax.tree.leaves_with_path(model)
    }
    info = {name: np.asarray(x).tolist() for name, x in plan.info.items()}
    manifest = {
        "format_version": FORMAT_VERSION,
        "written_by": f"jaxsamp {metadata.version('jaxsamp')}, JAX {jax.__version__}",
        "model": {"description": description(model), "digest": _digest(*leaves.values())},
        "key": key_words(key).tolist(),
        "streams": STREAMS_VERSION,
        "num_draws": num_draws,
        "chunk_size": starts.step,
        "first_draws": _digest(first.draws, np.array(json.dumps(info))),
        "info": info,
        "draws_per_chain": plan.draws_per_chain,
        "labels": plan.labels._asdict() if statistic is None else None,
        "shape": plan.edges_of if statistic is None else None,
    }
    _begin(folder, json.loads(json.dumps(manifest, default=str)), leaves, overwrite)

    files = chunk_files(folder, len(starts))
    _write_missing(files, starts, functools.partial(driver.chunks, plan, seed, statistic))
    if single:
        details: dict[str, ArrayLike] = {
            "format_version": FORMAT_VERSION,
            "manifest": (folder / MANIFEST).read_text("utf-8"),
        }
        join_arrays(
            path, files, num_draws, details | {f"model{name}": x for name, x in leaves.items()}
        )
        shutil.rmtree(folder)


def _write_missing(
    files: list[Path], starts: range, draw: Callable[[range], Iterable[Draws]]
) -> None:
    """`starts` has each file's first draw. Each stretch of missing files is drawn in one run."""
    for is_done, stretch in itertools.groupby(range(len(files)), lambda i: _is_whole(files[i])):
        if is_done:
            continue
        numbers = list(stretch)
        stop = min(starts[numbers[-1]] + starts.step, starts.stop)
        chunks = draw(range(starts[numbers[0]], stop, starts.step))
        for number, chunk in zip(numbers, chunks, strict=True):
            weights = {} if chunk.log_weights is None else {"log_weights": chunk.log_weights}
            with atomically(files[number]) as file:
                np.savez(file, draws=chunk.values, **weights)  # type: ignore[arg-type]


def _check_destination(path: Path, folder: Path, overwrite: bool) -> None:
    """Fail before the sampling, not after it."""
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist.")
    if path != folder and path.exists() and (path.is_dir() or not overwrite):
        raise ValueError(f"{path} exists already. Choose another name, or set `overwrite`.")
    if folder.is_file():
        raise ValueError(f"{folder} is a file. Name a folder, or an .npz or .npy file.")
    if not folder.is_dir() or (folder / MANIFEST).exists():
        return
    if set(folder.iterdir()) - set(folder.glob(".*.partial")):
        raise ValueError(f"{folder} holds other files. Name a new or an empty folder.")


def _begin(folder: Path, manifest: Manifest, leaves: dict[str, HostArray], overwrite: bool) -> None:
    folder.mkdir(exist_ok=True)
    if (folder / MANIFEST).exists():
        earlier = parse_manifest((folder / MANIFEST).read_text("utf-8"), folder)
        changed = [what for name, what in _IDENTITY.items() if earlier.get(name) != manifest[name]]
        if changed and not overwrite:
            raise ValueError(
                f"{folder} holds a run with a different {changed[0]}, so it cannot be continued. "
                "Choose another name, or set `overwrite` to start afresh."
            )
        for chunk in folder.glob("chunk-*.npz") if overwrite else ():
            chunk.unlink()
    for leftover in folder.glob(".*.partial"):
        leftover.unlink()
    with atomically(folder / MANIFEST) as file:
        file.write(json.dumps(manifest, indent=1).encode())
    with atomically(folder / "model.npz") as file:
        np.savez(file, **{f"model{name}": x for name, x in leaves.items()})  # type: ignore[arg-type]


def _is_whole(file: Path) -> bool:
    """A damaged chunk is an error, and is left for the caller to look at."""
    return file.exists() and bool(load_arrays(file))


def _digest(*arrays: HostArray) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(str(array.shape).encode() + np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()
