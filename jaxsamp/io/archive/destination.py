"""The folder that a run is written to: one writer at a time, who touches only its own files."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from jaxsamp.io.archive.stored_format import LOCK, MANIFEST, OWN_FILE, OWN_LEFTOVER

SINGLE_FILES = (".npz", ".npy")
_OTHER_FORMATS = re.compile(
    r"\.(csv|tsv|txt|xlsx?|json|parquet|feather|h5|hdf5|nc|mat|mtx|rds|rdata|pkl|pickle|gz|zip)"
)


def check_destination(path: Path, folder: Path, may_exist: bool) -> None:
    """Fail before the sampling, not after it."""
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist.")
    if _OTHER_FORMATS.fullmatch(path.suffix.lower()) and not path.is_dir():
        raise ValueError(
            f"Draws cannot be written as {path.suffix}. Name a folder, or an .npz or .npy file."
        )
    if path != folder and path.exists() and (path.is_dir() or not may_exist):
        raise ValueError(
            f"{path} exists already. Choose another name, or set `overwrite` or `extend`."
        )
    if folder.is_file():
        raise ValueError(f"{folder} is a file. Name a folder, or an .npz or .npy file.")
    is_new = folder.is_dir() and not (folder / MANIFEST).exists()
    if is_new and any(not file.name.startswith(".") for file in folder.iterdir()):
        raise ValueError(f"{folder} holds other files. Name a new or an empty folder.")


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """The lock ends with the process, however that ends. A folder that got no run is removed."""
    import filelock

    was_there = folder.is_dir()
    folder.mkdir(exist_ok=True)
    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"Another call is writing to {folder}. Wait for it to end, or choose another name."
        ) from None
    try:
        _remove(folder, OWN_LEFTOVER)
        yield
    finally:
        holds_no_run = not (folder / MANIFEST).exists()
        lock.release()
        if holds_no_run:
            with contextlib.suppress(OSError):  # someone else's files are in it
                (folder / LOCK).unlink(missing_ok=True)
                if not was_there or folder.suffix == ".partial":
                    folder.rmdir()


def remove_run(folder: Path) -> None:
    _remove(folder, OWN_FILE)


def _remove(folder: Path, names: re.Pattern[str]) -> None:
    """The manifest goes last, so a call that is killed here leaves an unfinished run."""
    for file in sorted(folder.iterdir(), key=lambda file: file.name == MANIFEST):
        if names.fullmatch(file.name):
            file.unlink()
