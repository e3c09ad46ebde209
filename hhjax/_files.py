"""Writing files so that a reader finds the old one or the new one, never half of either."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic(*paths: Path) -> Iterator[list[Path]]:
    """Yield a scratch path for each of `paths`, and move them into place once all are written.

    The old files go before any new one comes, so that a kill never leaves some of each.
    """
    tag = uuid.uuid4().hex[:8]
    scratch = [path.with_name(f".{path.name}.{tag}.partial") for path in paths]
    try:
        yield scratch
        for written in scratch:
            with written.open("rb+") as file:
                os.fsync(file.fileno())
        for path in paths[1:]:
            path.unlink(missing_ok=True)
        for written, path in zip(scratch, paths, strict=True):
            written.replace(path)
    finally:
        for written in scratch:
            written.unlink(missing_ok=True)
