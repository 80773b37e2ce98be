"""Draws on disk: a folder of NumPy chunks that a killed run continues, or one file made of them."""

import hashlib
import itertools
import json
import os
import shutil
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsamp.core.errors import check_count
from jaxsamp.core.execution import driver
from jaxsamp.core.execution.measure import Statistic
from jaxsamp.core.execution.model import Model, as_model
from jaxsamp.core.inputs.labelled import Labels
from jaxsamp.core.results.draws import Draws
from jaxsamp.core.streams import STREAMS_VERSION, key_words, stream
from jaxsamp.core.tracing import check_not_tracing, entry_point, on_device
from jaxsamp.io.archive.array_files import atomically, join_arrays, load_arrays

FORMAT_VERSION = 1
_CHUNK_BYTES = 2**24
_SINGLE_FILES = (".npz", ".npy")
_MANIFEST = "manifest.json"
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
    key: Array,
    model: Model,
    num_draws: int,
    path: str | os.PathLike[str],
    *,
    chunk_size: int | None = None,
    statistic: Statistic | None = None,
    overwrite: bool = False,
    **options: Any,
) -> None:
    """Write the draws of `model.sample(key, num_draws, ...)`, holding one chunk in memory.

    If the run is killed, the same call continues it, and ends with the very same draws.

    Args:
        key, model, num_draws, statistic, options: As for the model's `sample`.
        path: A folder, which gets one .npz file for each chunk; or a name that ends in .npz or
            .npy, into which the chunks are joined at the end.
        chunk_size: The draws in a chunk. By default about 16 MB of them.
        overwrite: Replace the draws at `path`, whether or not they are of this run.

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

    plan = as_model(model)._plan(num_draws, **options)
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
        "model": {"description": model._description(), "digest": _digest(*leaves.values())},
        "key": key_words(key).tolist(),
        "streams": STREAMS_VERSION,
        "num_draws": num_draws,
        "chunk_size": starts.step,
        "first_draws": _digest(first.draws, np.array(json.dumps(info))),
        "info": info,
        "draws_per_chain": plan.draws_per_chain,
        "labels": plan.labels._asdict() if plan.labels and statistic is None else None,
        "shape": plan.edges_of if statistic is None else None,
    }
    _begin(folder, json.loads(json.dumps(manifest, default=str)), leaves, overwrite)

    files = _chunk_files(folder, len(starts))
    for is_done, run in itertools.groupby(range(len(starts)), lambda i: _is_whole(files[i])):
        if not is_done:
            numbers = list(run)
            part = range(
                starts[numbers[0]], min(starts[numbers[-1]] + starts.step, num_draws), starts.step
            )
            for number, chunk in zip(
                numbers, driver.chunks(plan, seed, statistic, part), strict=True
            ):
                weights = {} if chunk.log_weights is None else {"log_weights": chunk.log_weights}
                with atomically(files[number]) as file:
                    np.savez(file, draws=chunk.values, **weights)  # type: ignore[arg-type]
    if single:
        details = {
            "format_version": FORMAT_VERSION,
            "manifest": (folder / _MANIFEST).read_text("utf-8"),
        }
        join_arrays(
            path, files, num_draws, details | {f"model{name}": x for name, x in leaves.items()}
        )
        shutil.rmtree(folder)


def read_draws(path: str | os.PathLike[str], *, partial: bool = False) -> Draws:
    """Read what `write_draws` or `jaxsamp sample` wrote.

    With `partial`, an unfinished folder gives the draws of its leading finished chunks.
    """
    path, manifest = Path(path), {}
    if not path.is_dir():
        parts = [load_arrays(path)]
        if "manifest" in parts[0]:
            manifest = _parse(str(parts[0]["manifest"]), path)
    else:
        manifest = _parse((path / _MANIFEST).read_text("utf-8"), path)
        files = _chunk_files(path, -(-manifest["num_draws"] // manifest["chunk_size"]))
        finished = list(itertools.takewhile(Path.exists, files))
        if len(finished) < len(files) and not (partial and finished):
            raise ValueError(
                f"{path} is unfinished: {files[len(finished)].name} is missing. Run the writing "
                "call again to continue it, or read the chunks before that with `partial=True`."
            )
        parts = [load_arrays(file) for file in finished]
    if "draws" not in parts[0]:
        raise ValueError(f"{path} holds no array called 'draws'.")
    values, log_weights = (
        on_device(np.concatenate([part[name] for part in parts])) if name in parts[0] else None
        for name in ("draws", "log_weights")
    )
    labels, shape = manifest.get("labels"), manifest.get("shape")
    rows, cols = (labels and labels[name] and tuple(labels[name]) for name in ("rows", "cols"))
    return Draws(
        values,
        log_weights,
        on_device(np.ones(sum(len(part["draws"]) for part in parts), bool)),
        manifest.get("info", {}),
        manifest.get("draws_per_chain", 1),
        _labels=labels and Labels(rows, cols, labels["kind"]),
        _edges_of=shape and tuple(shape),
    )


def _check_destination(path: Path, folder: Path, overwrite: bool) -> None:
    """Fail before the sampling, not after it."""
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist.")
    if path != folder and path.exists() and (path.is_dir() or not overwrite):
        raise ValueError(f"{path} exists already. Choose another name, or set `overwrite`.")
    if folder.is_file():
        raise ValueError(f"{folder} is a file. Name a folder, or an .npz or .npy file.")
    if (
        folder.is_dir()
        and not (folder / _MANIFEST).exists()
        and set(folder.iterdir()) - set(folder.glob(".*.partial"))
    ):
        raise ValueError(f"{folder} holds other files. Name a new or an empty folder.")


def _begin(folder: Path, manifest: dict[str, Any], leaves: dict[str, Any], overwrite: bool) -> None:
    folder.mkdir(exist_ok=True)
    if (folder / _MANIFEST).exists():
        earlier = _parse((folder / _MANIFEST).read_text("utf-8"), folder)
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
    with atomically(folder / _MANIFEST) as file:
        file.write(json.dumps(manifest, indent=1).encode())
    with atomically(folder / "model.npz") as file:
        np.savez(file, **{f"model{name}": x for name, x in leaves.items()})


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(text)
        version = int(manifest["format_version"])
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"The manifest of {path} is damaged, or is not jaxsamp's.") from None
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}. Upgrade jaxsamp to read it.")
    return manifest


def _chunk_files(folder: Path, count: int) -> list[Path]:
    return [folder / f"chunk-{number:06}.npz" for number in range(count)]


def _is_whole(file: Path) -> bool:
    """A damaged chunk is an error, and is left for the caller to look at."""
    return file.exists() and bool(load_arrays(file))


def _digest(*arrays: Any) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(str(array.shape).encode() + np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()
