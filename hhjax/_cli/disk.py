"""What the commands keep on disk: results, tables, and JAX's compiled programs."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hhjax._errors import InputError
from hhjax._files import atomic

# The posterior goes into place first, as the other two can be made again from it.
RESULTS = POSTERIOR, SUMMARY, REPORT = "posterior.nc", "summary.csv", "report.html"


def refuse_existing(paths: Iterable[Path], overwrite: bool) -> None:
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder, where a file is to be written. Choose another.")
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} already exists. Choose another name, or add --overwrite.")


def make_folder(folder: Path) -> None:
    """Find out now, and not after the work, whether files can be written here."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"Cannot write in the folder {folder}: {cause}. Choose another.") from None


def claim(paths: Iterable[Path | None], overwrite: bool) -> None:
    wanted = [path for path in paths if path is not None]
    refuse_existing(wanted, overwrite)
    for folder in {path.parent for path in wanted}:
        make_folder(folder)


def write(contents: Mapping[Path, Any]) -> None:
    """Write bytes, or DataFrames as CSV: all of the files or none."""
    from hhjax._tables.write import write_csv

    try:
        with atomic(*contents) as scratch:
            for path, content in zip(scratch, contents.values(), strict=True):
                if isinstance(content, bytes):
                    path.write_bytes(content)
                else:
                    write_csv(content, path)
    except OSError as error:
        raise InputError(
            f"Could not write in {next(iter(contents)).parent}: {error.strerror or error}. "
            "Make room there, or choose another folder."
        ) from error


def write_results(result: Any, table: Any, folder: Path, *, posterior: bool = True) -> None:
    from hhjax._report.page import render
    from hhjax._results.store import to_netcdf

    contents = {folder / POSTERIOR: to_netcdf(result)} if posterior else {}
    write(
        contents | {folder / SUMMARY: table.reset_index(), folder / REPORT: render(result, table)}
    )


def cache_folder() -> Path:
    if chosen := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        return Path(chosen)
    home = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (home if home.is_absolute() else Path.home() / ".cache") / "hhjax" / "jax"


def use_cache(wanted: bool) -> None:
    """Keep compiled programs for the next run, if there is somewhere to keep them."""
    import jax

    folder = None
    try:
        if wanted:
            # Private, since what is in it gets run.
            cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            folder = str(cache_folder())
    except (OSError, RuntimeError):  # the latter if the user has no home
        pass
    jax.config.update("jax_compilation_cache_dir", folder)
    if folder:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
