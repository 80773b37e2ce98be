"""Writing draws to a NumPy file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

FORMAT_VERSION = 1


def check_destination(path: Path, overwrite: bool) -> None:
    """Fail before the sampling, not after it."""
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist.")
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file, such as {path / 'draws.npz'}.")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists already. Choose another name, or pass --overwrite.")


def write_draws(path: Path, draws: Any, **details: Any) -> None:
    """Write an .npz archive, or the bare array if the name ends in .npy: all of it or nothing."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            if path.suffix == ".npy":
                np.save(file, draws)
            else:
                known = {name: x for name, x in details.items() if x is not None}
                np.savez(file, draws=draws, format_version=FORMAT_VERSION, **known)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
