"""Stored files: a kill at any moment leaves either the old one or the new one, and each says its format."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from noisecov.errors import DataError


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` only once it is whole and on disk."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))


def write_json(path: Path, content: Any) -> None:
    """Strict JSON: NaN and Infinity raise."""
    write_text(path, json.dumps(content, indent=1, allow_nan=False) + "\n")


def check_format(path: Path, content: Any, kind: str, newest: int) -> None:
    """Every result and checkpoint carries the version of its format."""
    version = content.get("format") if isinstance(content, dict) else None
    if not isinstance(version, int) or version < 1:
        raise DataError.at(path, None, f'it is no noisecov {kind}: it has no "format" version')
    if version > newest:
        raise DataError.at(
            path, None, f"this {kind} has format {version}, and we read up to {newest}: upgrade noisecov"
        )
