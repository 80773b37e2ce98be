"""NumPy files that appear whole or not at all."""

import contextlib
import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import HostArray


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[IO[bytes]]:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Could not write {path}: {error.strerror or error}. The finished chunks are kept, "
            "and the same call will continue from them",
        ) from None
    finally:
        partial.unlink(missing_ok=True)


def load_arrays(path: Path) -> dict[str, HostArray]:
    """The arrays of an .npz file, whose checksums are verified; an .npy file's is `"draws"`."""
    with path.open("rb") as file:
        try:
            loaded = np.load(file)
            return {"draws": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        except (ValueError, EOFError, zipfile.BadZipFile) as error:
            raise ValueError(
                f"{path} is truncated or damaged ({error}). If it is a chunk, delete it and run "
                "the writing call again: only that chunk is drawn anew."
            ) from None


def join_arrays(
    path: Path, chunks: Sequence[Path], length: int, details: Mapping[str, ArrayLike]
) -> None:
    """Concatenate the chunks' arrays into one file, a chunk at a time."""

    def write(file: IO[bytes], name: str) -> None:
        for chunk in chunks:
            array = np.ascontiguousarray(load_arrays(chunk)[name])
            if chunk == chunks[0]:
                header = np.lib.format.header_data_from_array_1_0(array)
                np.lib.format.write_array_header_1_0(
                    file, header | {"shape": (length, *array.shape[1:])}
                )
            file.write(array.tobytes())

    with atomically(path) as file:
        if path.suffix.lower() == ".npy":
            write(file, "draws")
            return
        with zipfile.ZipFile(file, "w") as archive:
            for name in [*load_arrays(chunks[0]), *details]:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    if name in details:
                        np.save(member, details[name])
                    else:
                        write(member, name)
