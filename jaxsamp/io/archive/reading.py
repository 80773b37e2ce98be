"""Reading stored draws, in any of their three forms."""

import itertools
import os
from pathlib import Path

import numpy as np

from jaxsamp.core.inputs.labelled import Labels
from jaxsamp.core.results.draws import Draws
from jaxsamp.core.tracing import on_device
from jaxsamp.io.archive.array_files import load_arrays
from jaxsamp.io.archive.stored_format import MANIFEST, Manifest, chunk_files, parse_manifest


def read_draws(path: str | os.PathLike[str], *, partial: bool = False) -> Draws:
    """Read what `write_draws` or `jaxsamp sample` wrote.

    Args:
        path: The folder, or the .npz or .npy file.
        partial: Accept an unfinished folder, and give the draws of its leading finished chunks.

    Returns:
        The draws, with any weights and labels.
    """
    path, manifest = Path(path), {}
    if not path.is_dir():
        parts = [load_arrays(path)]
        if "manifest" in parts[0]:
            manifest = parse_manifest(str(parts[0]["manifest"]), path)
    else:
        manifest = parse_manifest((path / MANIFEST).read_text("utf-8"), path)
        files = chunk_files(path, -(-manifest["num_draws"] // manifest["chunk_size"]))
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
    labels, shape = _labels_in(manifest), manifest.get("shape")
    return Draws(
        values,
        log_weights,
        on_device(np.ones(sum(len(part["draws"]) for part in parts), bool)),
        manifest.get("info", {}),
        manifest.get("draws_per_chain", 1),
        _kind=labels.kind,
        _edges_of=tuple(shape) if shape else None,
        _labels=labels,
    )


def _labels_in(manifest: Manifest) -> Labels:
    stored = manifest.get("labels") or {}
    rows, cols = (tuple(stored[side]) if stored.get(side) else None for side in ("rows", "cols"))
    return Labels(rows, cols, stored.get("kind"))
