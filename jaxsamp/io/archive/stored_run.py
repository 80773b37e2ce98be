"""A run on disk, in a folder or in one file, as chunks that are checked one by one."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxsamp.io.archive.array_files import damaged, load_arrays, mapped_draws
from jaxsamp.io.archive.stored_format import (
    DRAW_ARRAYS,
    MANIFEST,
    Arrays,
    Manifest,
    chunk_digest,
    chunk_file,
    chunk_length,
    parse_manifest,
)


class Folder(NamedTuple):
    path: Path
    manifest: Manifest

    @classmethod
    def at(cls, path: Path) -> "Folder":
        if not (path / MANIFEST).is_file():
            raise ValueError(f"{path} holds no stored draws: it has no {MANIFEST}.")
        return cls(path, parse_manifest((path / MANIFEST).read_bytes(), path))

    def file(self, start: int) -> Path:
        return chunk_file(self.path, self.manifest, start)

    def has(self, start: int) -> bool:
        return self.file(start).exists()

    def stored(self, start: int) -> Arrays:
        """Load all that a chunk's file holds. It may be shorter or longer during an extension."""
        arrays = load_arrays(file := self.file(start))
        if "draws" not in arrays or not arrays["draws"].ndim:
            raise damaged(file, "it has no draws")
        if "run" in self.manifest:
            if str(arrays.get("run")) != self.manifest["run"]:
                raise _foreign(file, "it is from another run")
            if str(arrays.get("start")) != str(start):
                raise _foreign(
                    file, f"its draws begin at number {arrays.get('start')}, not {start}"
                )
            if str(arrays.get("digest")) != chunk_digest(arrays):
                raise damaged(file, "its digest differs")
        elif "run" in arrays or len(arrays["draws"]) != chunk_length(self.manifest, start):
            raise _foreign(file, "it is from another run")
        return {name: arrays[name] for name in DRAW_ARRAYS if name in arrays}

    def chunk(self, start: int) -> Arrays:
        arrays = self.stored(start)
        length = chunk_length(self.manifest, start)
        if len(arrays["draws"]) < length:
            raise _foreign(self.file(start), "it is from a shorter run")
        return {name: array[:length] for name, array in arrays.items()}


class SingleFile(NamedTuple):
    path: Path
    manifest: Manifest
    arrays: Arrays
    digests: list[str] | None

    @classmethod
    def at(cls, path: Path) -> "SingleFile":
        """Open a file of draws. One that has no digests is read as a single chunk."""
        with path.open("rb") as file:
            opening = file.read(6)
        if not opening.startswith((b"PK", b"\x93NUMPY")):
            raise ValueError(
                f"{path} is not a file of stored draws, which is an .npz or .npy file or a folder. "
                "To read a matrix, use jaxsamp.read_matrix."
            )
        is_archive = opening.startswith(b"PK")
        details = load_arrays(path, ("manifest", "digests").__contains__) if is_archive else {}
        manifest = parse_manifest(str(details["manifest"]), path) if "manifest" in details else {}
        if "run" in manifest and "digests" not in details:
            raise damaged(path, "it has no digests")
        # Without digests, only an archive's own checksum can tell, and that is of the whole.
        by_parts = "digests" in details or not is_archive
        arrays = mapped_draws(path) if by_parts else load_arrays(path, DRAW_ARRAYS.__contains__)
        if "draws" not in arrays or not arrays["draws"].ndim or not len(arrays["draws"]):
            raise ValueError(f"{path} holds no array called 'draws'.")
        length = len(arrays["draws"])
        if manifest.get("num_draws", length) != length:
            raise damaged(path, f"it has {length} draws of {manifest['num_draws']}")
        digests = details["digests"].tolist() if "digests" in details else None
        manifest = manifest if digests else manifest | {"num_draws": length, "chunk_size": length}
        return cls(path, manifest, arrays, digests)

    def has(self, start: int) -> bool:
        return True

    def chunk(self, start: int) -> Arrays:
        size = self.manifest["chunk_size"]
        arrays = {name: np.asarray(x[start : start + size]) for name, x in self.arrays.items()}
        if self.digests is not None and chunk_digest(arrays) != self.digests[start // size]:
            raise damaged(self.path, f"the digest of the draws from number {start} differs")
        return arrays


def _foreign(file: Path, why: str) -> ValueError:
    return ValueError(
        f"{file} is foreign: {why}. Delete it and run the writing call again: only that chunk is "
        "drawn anew."
    )
