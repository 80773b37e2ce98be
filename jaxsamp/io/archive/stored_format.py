"""What the writer and the reader of stored draws agree on."""

import json
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
MANIFEST = "manifest.json"

Manifest = dict[str, Any]  # as it is in JSON


def parse_manifest(text: str, path: Path) -> Manifest:
    try:
        manifest: Manifest = json.loads(text)
        version = int(manifest["format_version"])
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"The manifest of {path} is damaged, or is not jaxsamp's.") from None
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}. Upgrade jaxsamp to read it.")
    return manifest


def chunk_files(folder: Path, count: int) -> list[Path]:
    return [folder / f"chunk-{number:06}.npz" for number in range(count)]
