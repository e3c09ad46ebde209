"""Checkpoints of the exact sampler: a NumPy archive of plain arrays, with a JSON header."""

import json
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hhjax._errors import InputError
from hhjax._files import atomic

# Raise this with any change to the layout, or to the draws that a seed gives.
FORMAT = 1
_KIND = "hhjax exact checkpoint"


def write(path: Path, run: Mapping[str, Any], done: int, arrays: Sequence[np.ndarray]) -> None:
    """Save `arrays` after `done` draws, warm-up included, of the run that `run` identifies."""
    header = json.dumps({"kind": _KIND, "format": FORMAT, "run": run, "done": done})
    try:
        with atomic(path) as (scratch,), scratch.open("wb") as file:
            np.savez(file, *arrays, header=np.array(header))
    except OSError as error:
        raise InputError(
            f"The checkpoint {path} cannot be written ({error.strerror}). Choose another place."
        ) from error


def read(path: Path, run: Mapping[str, Any]) -> tuple[int, list[np.ndarray]]:
    """What `write` saved, if it was for the same run."""
    remedy = "Delete it to start afresh, or give another path."
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            arrays = [archive[f"arr_{i}"] for i in range(len(archive.files) - 1)]
        if header["kind"] != _KIND:
            raise ValueError(header["kind"])
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a checkpoint, or is damaged. {remedy}") from error
    if header["format"] != FORMAT:
        raise InputError(
            f"The checkpoint {path} has format {header['format']}, and this version of hhjax "
            f"reads format {FORMAT}. Resume it with the version that wrote it. {remedy}"
        )
    for name, value in run.items():
        saved = header["run"].get(name)
        if saved != value:
            detail = "" if name in ("data", "prior") else f" ({saved} then, {value} now)"
            raise InputError(
                f"The checkpoint {path} is of a run that differs in its {name}{detail}. {remedy}"
            )
    return header["done"], arrays
