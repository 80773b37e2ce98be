"""Draws on disk: a folder of NumPy chunks that a killed run continues, or one file made of them."""

import functools
import itertools
import json
import os
from collections.abc import Callable, Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Unpack, cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import HostArray, StatisticFunction
from jaxsamp.core.errors import check_count
from jaxsamp.core.execution import driver
from jaxsamp.core.execution.measure import suited
from jaxsamp.core.execution.model import Model, description, plan_draws
from jaxsamp.core.execution.plan import Group, Plan
from jaxsamp.core.execution.sample_options import SampleKeywords, SampleOptions
from jaxsamp.core.results.draws import Draws
from jaxsamp.core.streams import STREAMS_VERSION, Key, key_words, stream
from jaxsamp.core.tracing import as_numpy, check_not_tracing, entry_point
from jaxsamp.io.archive.array_files import atomically, join_arrays
from jaxsamp.io.archive.destination import SINGLE_FILES, check_destination, remove_run, sole_writer
from jaxsamp.io.archive.stored_format import (
    DRAW_ARRAYS,
    FORMAT_VERSION,
    MANIFEST,
    MODEL,
    Arrays,
    Manifest,
    chunk_digest,
    chunk_length,
    chunk_starts,
    digest,
    work_folder,
)
from jaxsamp.io.archive.stored_run import Folder, SingleFile

_CHUNK_BYTES = 2**24
_FIRST_DRAWS = 32  # whose digest stands for the method, the statistic and the platform
# What must agree for a run to be continued, and how a message names it.
_IDENTITY = {
    "streams": "random stream, begun by another release (it can still be read)",
    "format_version": "format, begun by another release (it can still be read)",
    "model": "model",
    "key": "key",
    "num_draws": "number of draws (`extend` makes a run longer)",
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
    statistic: StatisticFunction | None = None,
    overwrite: bool = False,
    extend: bool = False,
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
        extend: Make the run at `path` this long, from the same key and model. Its chains keep
            their stored `sweeps`, with a warning if those are too few for so many draws.
        **options: Passed on to the model's `sample`, as `method` or `sweeps` would be.

    Raises:
        ValueError: If `path` holds another run or a damaged chunk, or another call is writing it.
    """
    seed = stream(key)
    num_draws = check_count("num_draws", num_draws)
    path = Path(path)
    check_not_tracing("write_draws")
    if jax.process_count() > 1:
        raise ValueError("write_draws runs in one process. Across several, save `chunks` from one.")
    if extend and (overwrite or path.suffix.lower() == ".npy"):
        raise ValueError(
            "`extend` needs a folder or an .npz file, and does not go with `overwrite`."
        )
    folder = work_folder(path) if path.suffix.lower() in SINGLE_FILES else path
    check_destination(path, folder, overwrite or extend)
    with sole_writer(folder):
        check_destination(path, folder, overwrite or extend)  # another writer may just have ended
        earlier = _earlier_run(path, folder, extend)
        chosen = SampleOptions.of(options)
        stored = earlier.manifest if earlier and extend else {}
        if chosen.sweeps is None and "sweeps" in stored.get("info", {}):
            chosen = chosen._replace(sweeps=stored["info"]["sweeps"])
        plan, statistic = suited(plan_draws(model, num_draws, chosen), statistic)
        num_first = stored.get("num_first_draws", min(num_draws, _FIRST_DRAWS))
        first = as_numpy(driver.collect(plan, seed, num_first, statistic))
        _check_storable(first, path)
        leaves = {
            f"model{jax.tree_util.keystr(name)}": np.asarray(x)
            for name, x in jax.tree.leaves_with_path(model)
        }
        manifest = _manifest(key, model, leaves, plan, first.draws, keeps_draws=statistic is None)
        chunk_size = stored.get("chunk_size") if chunk_size is None else chunk_size
        manifest |= {
            "num_draws": num_draws,
            "chunk_size": _chunk_size(chunk_size, plan, first.draws),
        }
        if earlier is not None and not overwrite:
            _check_continues(earlier, manifest, extend)
        run = Folder(folder, manifest)
        _begin(run, leaves, None if overwrite else earlier)
        _write_missing(run, functools.partial(driver.chunks, plan, seed, statistic))
        # An extension counts only from here, so one that is killed leaves the shorter run whole.
        _write_manifest(run)
        if path != folder:
            _join(run, path, leaves)


def _earlier_run(path: Path, folder: Path, extend: bool) -> Folder | SingleFile | None:
    if extend and path.is_file():
        return SingleFile.at(path)
    return Folder.at(folder) if (folder / MANIFEST).exists() else None


def _check_storable(first: Group, path: Path) -> None:
    if not isinstance(first.draws, np.ndarray):
        raise TypeError("Only a statistic that returns one array can be written; use jnp.stack.")
    if first.log_weights is not None and path.suffix.lower() == ".npy":
        raise ValueError("Weighted draws need an .npz file or a folder, to hold their weights too.")


def _chunk_size(given: int | None, plan: Plan, first: HostArray) -> int:
    if given is not None:
        return check_count("chunk_size", given)
    chains = _CHUNK_BYTES // max(first[0].nbytes * plan.draws_per_chain, 1)
    return int(max(chains, 1) * plan.draws_per_chain)


def _manifest(
    key: Key, model: Model, leaves: Arrays, plan: Plan, first: HostArray, *, keeps_draws: bool
) -> Manifest:
    """Without the lengths, on which a chunk's draws do not depend."""
    info = {name: np.asarray(x).tolist() for name, x in plan.info.items()}
    source = {
        "model": {"description": description(model), "digest": digest(*leaves.values())},
        "key": key_words(key).tolist(),
        "streams": STREAMS_VERSION,
        "first_draws": digest(first, np.array(json.dumps(info))),
    }
    manifest = {
        "format_version": FORMAT_VERSION,
        "written_by": f"jaxsamp {metadata.version('jaxsamp')}, JAX {jax.__version__}",
        "run": digest(np.array(json.dumps(source))),
        **source,
        "num_first_draws": len(first),
        "info": info,
        "draws_per_chain": plan.draws_per_chain,
        "labels": plan.labels._asdict() if keeps_draws else None,
        "shape": plan.edges_of if keeps_draws else None,
    }
    text = json.dumps(manifest, default=lambda x: x.item() if isinstance(x, np.number) else str(x))
    return cast(Manifest, json.loads(text))


def _check_continues(earlier: Folder | SingleFile, manifest: Manifest, extend: bool) -> None:
    stored = earlier.manifest
    for name, what in _IDENTITY.items():
        if stored.get(name) != manifest[name] and not (extend and name == "num_draws"):
            raise ValueError(
                f"{earlier.path} holds a run with a different {what}, so it cannot be continued. "
                "Choose another name, or set `overwrite` to start afresh."
            )
    if manifest["num_draws"] < stored["num_draws"]:
        raise ValueError(
            f"{earlier.path} has {stored['num_draws']:,} draws already. `extend` takes the number "
            "that it is to have in all."
        )


def _begin(run: Folder, leaves: Arrays, earlier: Folder | SingleFile | None) -> None:
    if earlier is None:
        remove_run(run.path)
    if not (run.path / MANIFEST).exists():
        _write_manifest(run)
    if isinstance(earlier, SingleFile):
        for start in chunk_starts(earlier.manifest):
            if not run.has(start):
                _write_chunk(run, start, earlier.chunk(start))
    with atomically(run.path / MODEL) as file:
        np.savez(file, **leaves)  # type: ignore[arg-type]


def _write_manifest(run: Folder) -> None:
    with atomically(run.path / MANIFEST) as file:
        file.write(json.dumps(run.manifest, indent=1).encode())


def _write_missing(run: Folder, draw: Callable[[range], Iterable[Draws]]) -> None:
    """Each stretch of missing chunks is drawn in one go. A damaged one is an error, and is kept."""

    def is_done(start: int) -> bool:
        return run.has(start) and len(run.stored(start)["draws"]) >= chunk_length(
            run.manifest, start
        )

    starts = chunk_starts(run.manifest)
    for done, stretch in itertools.groupby(starts, is_done):
        if done:
            continue
        missing = list(stretch)
        stop = min(missing[-1] + starts.step, starts.stop)
        for start, chunk in zip(missing, draw(range(missing[0], stop, starts.step)), strict=True):
            arrays = zip(DRAW_ARRAYS, (chunk.values, chunk.log_weights), strict=True)
            _write_chunk(run, start, {name: np.asarray(x) for name, x in arrays if x is not None})


def _write_chunk(run: Folder, start: int, arrays: Arrays) -> None:
    with atomically(run.file(start)) as file:
        np.savez(file, **arrays, run=run.manifest["run"], start=start, digest=chunk_digest(arrays))  # type: ignore[arg-type]


def _join(run: Folder, path: Path, leaves: Arrays) -> None:
    def chunks() -> Iterator[Arrays]:
        return map(run.chunk, chunk_starts(run.manifest))

    details: dict[str, ArrayLike] = {
        "format_version": FORMAT_VERSION,
        "manifest": json.dumps(run.manifest, indent=1),
        "digests": [chunk_digest(chunk) for chunk in chunks()],
    }
    join_arrays(path, chunks, run.manifest["num_draws"], details | dict(leaves))
    remove_run(run.path)
