"""Draws on disk: a folder of NumPy chunks that a killed run continues, or one file made of them."""

import functools
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Unpack

import jax
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from jaxsamp.core.aliases import HostArray, StatisticFunction
from jaxsamp.core.errors import check_count
from jaxsamp.core.execution import driver
from jaxsamp.core.execution.measurement import measurement_of
from jaxsamp.core.execution.model import (
    Model,
    arrays_of,
    as_it_computes_now,
    description,
    plan_draws,
)
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleKeywords, SampleOptions
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.results.draws import Draws
from jaxsamp.core.statistics.statistic import as_statistic
from jaxsamp.core.streams import Key, stream
from jaxsamp.core.tracing import as_numpy, check_not_tracing, entry_point, on_device_if_exact
from jaxsamp.io.archive.array_files import atomically, join_arrays
from jaxsamp.io.archive.destination import SINGLE_FILES, check_destination, remove_run, sole_writer
from jaxsamp.io.archive.run_identity import check_continues, has_older_coins, manifest_of
from jaxsamp.io.archive.stored_format import (
    FORMAT_VERSION,
    MANIFEST,
    MODEL,
    Arrays,
    Manifest,
    chunk_digest,
    chunk_length,
    chunk_starts,
    manifest_text,
    work_folder,
)
from jaxsamp.io.archive.stored_run import Folder, SingleFile
from jaxsamp.margins.fixed import FixedMargins

_CHUNK_BYTES = 2**24
_FIRST_DRAWS = 32  # whose digest stands for the method, the statistic and the platform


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
        if earlier is not None and not overwrite:
            chosen = _with_stored_method(chosen, model, earlier.manifest)
        current = as_it_computes_now(model)
        plan = plan_draws(current, num_draws, chosen)
        measurement = measurement_of(None if statistic is None else as_statistic(statistic), plan)
        num_first = stored.get("num_first_draws", min(num_draws, _FIRST_DRAWS))
        first = _storable(as_numpy(driver.collect(plan, seed, num_first, measurement)), path)
        leaves = arrays_of(model)
        manifest = manifest_of(key, current, leaves, plan, measurement, first)
        chunk_size = stored.get("chunk_size") if chunk_size is None else chunk_size
        manifest["num_draws"] = num_draws
        manifest["chunk_size"] = _chunk_size(chunk_size, plan, first)
        if earlier is not None and not overwrite:
            check_continues(earlier, manifest, extend)
            manifest["run"] = earlier.manifest["run"]  # which its chunks carry
        run = Folder(folder, manifest)
        _begin(run, leaves, None if overwrite else earlier)
        del earlier  # it maps the file, which Windows could then not replace
        _write_missing(run, functools.partial(driver.chunks, plan, seed, measurement), first.dtype)
        # An extension counts only from here, so one that is killed leaves the shorter run whole.
        _write_manifest(run)
        if path != folder:
            _join(run, path, leaves)


def _earlier_run(path: Path, folder: Path, extend: bool) -> Folder | SingleFile | None:
    if extend and path.is_file():
        return SingleFile.at(path)
    return Folder.at(folder) if (folder / MANIFEST).exists() else None


def _with_stored_method(chosen: SampleOptions, model: Model, stored: Manifest) -> SampleOptions:
    """Go on by the stored run's method, which `"auto"` might no longer choose for fixed sums."""
    is_alike = stored.get("model", {}).get("description") == description(model)
    if chosen.method == "auto" and isinstance(model, FixedMargins) and is_alike:
        method = stored["info"].get("method")
        if method in ("exact", "trade", "switch", "edges"):
            chosen = chosen._replace(method=method)
    if chosen.sweeps is None and is_alike and has_older_coins(stored):  # its pilot differed too
        chosen = chosen._replace(sweeps=stored["info"]["sweeps"])
    return chosen


def _storable(first: Group, path: Path) -> HostArray:
    """Check that the first draws can be written, and return them in the type that all will have."""
    if not isinstance(first.draws, np.ndarray):
        raise TypeError("Only a statistic that returns one array can be written; use jnp.stack.")
    if first.log_weights is not None and path.suffix.lower() == ".npy":
        raise ValueError("Weighted draws need an .npz file or a folder, to hold their weights too.")
    return np.asarray(on_device_if_exact(first.draws))


def _chunk_size(given: int | None, plan: Plan, first: HostArray) -> int:
    if given is not None:
        return check_count("chunk_size", given)
    chains = _CHUNK_BYTES // max(first[0].nbytes * plan.draws_per_chain, 1)
    return int(max(chains, 1) * plan.draws_per_chain)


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
        file.write(manifest_text(run.manifest).encode())


def _write_missing(run: Folder, draw: Callable[[range], Iterable[Draws]], dtype: DTypeLike) -> None:
    """Draw each stretch of missing chunks in one go. A damaged one is an error, and is kept."""

    def is_done(start: int) -> bool:
        length = chunk_length(run.manifest, start)
        return run.has(start) and len(run.stored(start)["draws"]) >= length

    starts = chunk_starts(run.manifest)
    for done, stretch in itertools.groupby(starts, is_done):
        if done:
            continue
        missing = list(stretch)
        stop = min(missing[-1] + starts.step, starts.stop)
        for start, chunk in zip(missing, draw(range(missing[0], stop, starts.step)), strict=True):
            arrays = {"draws": np.asarray(chunk.values, dtype)}
            if chunk.log_weights is not None:
                arrays["log_weights"] = np.asarray(chunk.log_weights)
            if run.has(start):  # a shorter run ended here, and what it stored must stay as it is
                stored = run.stored(start)
                for name, fresh in arrays.items():
                    arrays[name] = np.concatenate([stored[name], fresh[len(stored[name]) :]])
            _write_chunk(run, start, arrays)


def _write_chunk(run: Folder, start: int, arrays: Arrays) -> None:
    with atomically(run.file(start)) as file:
        np.savez(file, **arrays, run=run.manifest["run"], start=start, digest=chunk_digest(arrays))  # type: ignore[arg-type]


def _join(run: Folder, path: Path, leaves: Arrays) -> None:
    def chunks() -> Iterator[Arrays]:
        return map(run.chunk, chunk_starts(run.manifest))

    details: dict[str, ArrayLike] = {
        "format_version": FORMAT_VERSION,
        "manifest": manifest_text(run.manifest),
        "digests": [chunk_digest(chunk) for chunk in chunks()],
    }
    join_arrays(path, chunks, run.manifest["num_draws"], details | dict(leaves))
    remove_run(run.path)
