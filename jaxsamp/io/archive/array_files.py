"""NumPy files that appear whole or not at all, and are checked when they are read."""

import contextlib
import os
import struct
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import HostArray
from jaxsamp.io.archive.stored_format import DRAW_ARRAYS, Arrays

_ZIP_HEADER = struct.Struct("<26xHH")  # then the lengths of a member's name and extra field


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


def damaged(path: Path, why: object) -> ValueError:
    return ValueError(
        f"{path} is truncated or damaged ({why}). If it is a chunk, delete it and run the writing "
        "call again: only that chunk is drawn anew."
    )


def load_arrays(path: Path, wanted: Callable[[str], bool] = lambda name: True) -> Arrays:
    """Load the arrays of an .npz file. Each is read to its end, where its checksum is verified."""
    arrays = {}
    with path.open("rb") as file, _blaming(path), zipfile.ZipFile(file) as archive:
        for entry in archive.namelist():
            if wanted(name := entry.removesuffix(".npy")):
                with archive.open(entry) as member:
                    arrays[name] = np.lib.format.read_array(member)
                    if member.read():
                        raise ValueError(f"{name} has more data than its shape says")
    return arrays


def mapped_draws(path: Path) -> Arrays:
    """Map the draws and weights of an .npy file or an uncompressed .npz, without reading them."""
    with path.open("rb") as file, _blaming(path):
        if file.read(2) != b"PK":
            return {"draws": _mapped(file, 0, path.stat().st_size)}
        arrays = {}
        for entry in zipfile.ZipFile(file).infolist():
            if (name := entry.filename.removesuffix(".npy")) in DRAW_ARRAYS:
                if entry.compress_type != zipfile.ZIP_STORED:
                    return load_arrays(path, DRAW_ARRAYS.__contains__)
                file.seek(entry.header_offset)
                lengths = _ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size))
                arrays[name] = _mapped(file, file.tell() + sum(lengths), entry.file_size)
        return arrays


def join_arrays(
    path: Path,
    chunks: Callable[[], Iterable[Arrays]],
    length: int,
    details: Mapping[str, ArrayLike],
) -> None:
    """Concatenate the chunks' arrays into one file, a chunk at a time."""

    def write(file: IO[bytes], name: str) -> None:
        for number, chunk in enumerate(chunks()):
            array = np.ascontiguousarray(chunk[name])
            if not number:
                header = np.lib.format.header_data_from_array_1_0(array)
                header["shape"] = length, *array.shape[1:]
                np.lib.format.write_array_header_1_0(file, header)
            file.write(array.tobytes())

    with atomically(path) as file:
        if path.suffix.lower() == ".npy":
            write(file, "draws")
            return
        with zipfile.ZipFile(file, "w") as archive:
            for name in [*next(iter(chunks())), *details]:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    if name in details:
                        np.save(member, details[name])
                    else:
                        write(member, name)


def _mapped(file: IO[bytes], offset: int, size: int) -> HostArray:
    file.seek(offset)
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    formats = np.lib.format
    read = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    shape, by_columns, dtype = read(file)
    if dtype.hasobject or not shape:
        raise ValueError("it holds no array of draws")
    if np.prod(shape, dtype=object) * dtype.itemsize != offset + size - file.tell():
        raise ValueError(f"its size is not that of the shape {shape}")
    return np.memmap(file, dtype, "r", file.tell(), shape, "F" if by_columns else "C")


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a flipped bit can make either parser raise nearly anything
        raise damaged(path, error) from None
