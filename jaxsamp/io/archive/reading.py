"""Reading stored draws, in any of their three forms."""

import os
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from jaxsamp.core.errors import check_count
from jaxsamp.core.inputs.labelled import Labels
from jaxsamp.core.results.draws import Draws
from jaxsamp.core.tracing import on_device, on_device_if_exact
from jaxsamp.io.archive.stored_format import MANIFEST, Arrays, Manifest, chunk_file, work_folder
from jaxsamp.io.archive.stored_run import Folder, SingleFile


def read_draws(
    path: str | os.PathLike[str],
    *,
    partial: bool = False,
    start: int | None = None,
    stop: int | None = None,
) -> Draws:
    """Read what `write_draws` or `jaxsamp sample` wrote, or part of it.

    Args:
        path: The folder, or the .npz or .npy file.
        partial: Accept an unfinished run, and give the draws up to its first missing chunk.
        start: The number of the first draw to read, from 0. Only the chunks needed are read.
        stop: The number after the last.

    Returns:
        The draws, with any weights and labels. If x64 is off, 64-bit values that 32 bits cannot
        hold stay NumPy arrays.

    Raises:
        ValueError: If the run is unfinished, or a chunk is damaged or from another run.
    """
    run = _open(Path(path))
    manifest = run.manifest
    size = run.manifest["chunk_size"]
    wanted = _span(manifest, start, stop)
    parts: list[Arrays] = []
    for first in range(wanted.start - wanted.start % size, wanted.stop, size):
        if not run.has(first):
            if partial and parts:
                break
            advice = "" if partial else ", or read the chunks before that with `partial=True`"
            raise ValueError(
                f"{path} is unfinished: {chunk_file(run.path, manifest, first).name} is missing. "
                f"Run the writing call again to continue it{advice}."
            )
        share = slice(max(wanted.start - first, 0), wanted.stop - first)
        parts.append({name: array[share] for name, array in run.chunk(first).items()})
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    whole = {name: on_device_if_exact(array) for name, array in joined.items()}
    labels = _labels_in(manifest)
    shape = manifest.get("shape")
    return Draws(
        whole["draws"],
        whole.get("log_weights"),  # type: ignore[arg-type]
        on_device(np.ones(len(whole["draws"]), bool)),
        manifest.get("info", {}),
        manifest.get("draws_per_chain", 1),
        _kind=labels.kind,
        _edges_of=tuple(shape) if shape else None,
        _labels=labels,
    )


def _open(path: Path) -> Folder | SingleFile:
    if path.is_dir():
        return Folder.at(path)
    if not path.exists() and (work_folder(path) / MANIFEST).exists():
        return Folder.at(work_folder(path))
    return SingleFile.at(path)


def _span(manifest: Manifest, start: int | None, stop: int | None) -> range:
    count = manifest["num_draws"]
    together = manifest.get("draws_per_chain", 1)
    start = 0 if start is None else check_count("start", start, least=0)
    stop = count if stop is None else check_count("stop", stop)
    if not start < stop <= count:
        raise ValueError(f"The run has {count:,} draws, so none from start={start} to stop={stop}.")
    if start % together:
        raise ValueError(
            f"Each chain gave {together} draws, so `start` must be a multiple of that."
        )
    return range(start, stop)


def _labels_in(manifest: Manifest) -> Labels:
    stored = manifest.get("labels") or {}
    rows = _as_label(stored.get("rows") or None)
    cols = _as_label(stored.get("cols") or None)
    return Labels(rows, cols, stored.get("kind"))  # type: ignore[arg-type]


def _as_label(stored: object) -> Hashable:
    """Turn lists back into the tuples that JSON cannot hold."""
    return tuple(map(_as_label, stored)) if isinstance(stored, list) else stored
