"""Checkpoints of a run of chains: a NumPy archive of plain arrays, with a JSON header."""

import json
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from hhjax._errors import InputError
from hhjax._files import atomic

# Raise this with any change to the layout, or to the draws that a seed gives.
FORMAT = 2
_KIND = "hhjax exact checkpoint"
_REMEDY = "Delete it to start afresh, or give another path."


class Checkpoint(NamedTuple):
    path: Path
    run: Mapping[str, Any]  # what identifies the run, as JSON
    # The arrays of a run, with None for those that format 1 did not hold.
    in_format_1: Callable[[Any], Any] = lambda arrays: arrays

    def write(self, done: int, arrays: Any) -> None:
        """Save a pytree of arrays after `done` draws, warm-up included."""
        header = json.dumps({"kind": _KIND, "format": FORMAT, "run": self.run, "done": done})
        try:
            with atomic(self.path) as (scratch,), scratch.open("wb") as file:
                np.savez(file, *jax.tree.leaves(arrays), header=np.array(header))
        except OSError as error:
            raise InputError(
                f"The checkpoint {self.path} cannot be written ({error.strerror}). "
                "Choose another place."
            ) from error

    def read(self, like: Any) -> tuple[int, Any]:
        """What `write` saved, if it was for the same run and has the shapes of `like`.

        What an older format lacks is taken from `like`.
        """
        path = self.path
        damaged = InputError(f"{path} is not a checkpoint, or is damaged. {_REMEDY}")
        try:
            with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = json.loads(str(archive["header"]))
                arrays = [archive[f"arr_{i}"] for i in range(len(archive.files) - 1)]
            if header["kind"] != _KIND:
                raise ValueError(header["kind"])
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise damaged from error
        if header["format"] not in (1, FORMAT):
            raise InputError(
                f"The checkpoint {path} has format {header['format']}, and this version of hhjax "
                f"reads up to {FORMAT}. Resume it with the version that wrote it. {_REMEDY}"
            )
        for name in {**self.run, **header["run"]}:
            then, now = header["run"].get(name), self.run.get(name)
            if then != now:
                detail = "" if name in ("model", "data", "prior") else f" ({then} then, {now} now)"
                raise InputError(
                    f"The checkpoint {path} is of a run that differs in its {name}{detail}. "
                    + _REMEDY
                )
        leaves, structure = jax.tree.flatten(
            self.in_format_1(like) if header["format"] == 1 else like
        )
        if [x.shape for x in leaves] != [x.shape for x in arrays]:
            raise damaged
        return header["done"], jax.tree.map(
            lambda saved, fresh: fresh if saved is None else saved,
            jax.tree.unflatten(structure, arrays),
            like,
            is_leaf=lambda x: x is None,
        )
