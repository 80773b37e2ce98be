"""What the writer and the reader of stored draws agree on."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxsamp.core.aliases import HostArray

FORMAT_VERSION = 3
MANIFEST = "manifest.json"
MODEL = "model.npz"
LOCK = ".jaxsamp.lock"
DRAW_ARRAYS = ("draws", "log_weights")
OWN_FILE = re.compile(r"chunk-\d+\.npz|manifest\.json|model\.npz")
OWN_LEFTOVER = re.compile(rf"\.({OWN_FILE.pattern})\.\d+\.partial")

Manifest = dict[str, Any]  # as it is in JSON
Arrays = Mapping[str, HostArray]


def manifest_text(manifest: Manifest) -> str:
    """Write a manifest as JSON, with its checksum."""
    return json.dumps(manifest | {"checksum": _checksum(manifest)}, indent=1)


def parse_manifest(content: str | bytes, path: Path) -> Manifest:
    """Read a manifest of any version so far, and check that it is whole."""
    try:
        manifest: Manifest = json.loads(content)
        version = int(manifest["format_version"])
        is_whole = version > FORMAT_VERSION or _is_whole(manifest, version)
    except (ValueError, KeyError, TypeError):
        is_whole = False
    if not is_whole:
        raise ValueError(f"The manifest of {path} is damaged, or is not jaxsamp's.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}. Upgrade jaxsamp to read it. If no later release "
            "wrote it, its manifest is damaged."
        )
    manifest.pop("checksum", None)
    return manifest


def _is_whole(manifest: Manifest, version: int) -> bool:
    # One flipped bit can lower the version, so a checksum is verified wherever there is one.
    if version >= 3 or "checksum" in manifest:
        return bool(manifest["checksum"] == _checksum(manifest))
    return len(chunk_starts(manifest)) > 0 and (version < 2 or "run" in manifest)


def _checksum(manifest: Manifest) -> str:
    contents = {name: value for name, value in manifest.items() if name != "checksum"}
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()


def chunk_starts(manifest: Manifest) -> range:
    return range(0, manifest["num_draws"], manifest["chunk_size"])


def chunk_length(manifest: Manifest, start: int) -> int:
    return int(min(manifest["chunk_size"], manifest["num_draws"] - start))


def chunk_file(folder: Path, manifest: Manifest, start: int) -> Path:
    return folder / f"chunk-{start // manifest['chunk_size']:06}.npz"


def work_folder(single_file: Path) -> Path:
    return single_file.with_name(single_file.name + ".partial")


def digest(*arrays: HostArray) -> str:
    """Hash the arrays' types, shapes and bytes."""
    found = hashlib.sha256()
    for array in arrays:
        found.update(f"{array.dtype.str}{array.shape}".encode())
        found.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return found.hexdigest()


def chunk_digest(chunk: Arrays) -> str:
    return digest(*(chunk[name] for name in DRAW_ARRAYS if name in chunk))
