"""Many line lists at once: few compilations, every device, and nothing lost to one bad file."""

import os
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import jax

from hhjax._core.compute import cores
from hhjax._data.linelist import LineList
from hhjax._errors import FitWarning, InputError
from hhjax._fitting.fit import Job, prepare, run, with_defaults
from hhjax._reading.read import read_linelist
from hhjax._results.arviz_io import Result, preload
from hhjax._results.result import record_of
from hhjax._results.store import load, save
from hhjax._sampling.progress import progress_bar


def fit_many(
    datasets: Iterable[Any] | Mapping[Any, Any],
    *,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> Any:
    """Fit many line lists, each as `fit` would, with far fewer compilations.

    Under `jax.distributed` each process fits its share, and has None for the others' results; give
    them all one `out`, and call again from a single process to collect everything.

    Args:
        datasets: line lists, or what `read_linelist` reads with no options; or a dict of them.
        out: a folder in which each result is saved as it finishes, as NAME/posterior.nc. A batch
            run again with the same folder, data and options fits only what is missing.
        progress: show a progress bar.
        options: any other arguments of `fit`, bar `checkpoint`.

    Returns:
        A list, or for a dict a dict, of results. A data set that cannot be fitted has its
        exception in its place, and a `FitWarning` names it.
    """
    if isinstance(datasets, str | os.PathLike | LineList):
        raise InputError("fit_many takes a list or a dict of line lists. For one, use fit.")
    sources = dict(datasets if isinstance(datasets, Mapping) else enumerate(datasets))
    if out is not None and len({folder_name(key).casefold() for key in sources}) < len(sources):
        raise InputError("Two data sets would share a folder in `out`. Give them distinct names.")

    def stored(key: Any) -> Path | None:
        return None if out is None else Path(out, folder_name(key), "posterior.nc")

    def read(source: Any) -> LineList:
        return source if isinstance(source, LineList) else read_linelist(source)

    results: dict[Any, Any] = dict.fromkeys(sources)
    doubts = []
    with progress_bar("Fitting", progress) as report:
        for done, (key, result, resumed) in enumerate(fit_each(sources, read, options, stored), 1):
            results[key] = result
            if isinstance(result, Exception):
                doubts.append(f"{key!r} was not fitted: {result}")
            else:
                doubts += [f"{key!r}: {finding.message}" for finding in record_of(result).findings]
                if (path := stored(key)) and not resumed:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    save(result, path)
            report(done * jax.process_count() / len(sources))
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return results if isinstance(datasets, Mapping) else list(results.values())


def folder_name(key: Any) -> str:
    """A name that stays inside its parent folder, whatever the key."""
    name = quote(str(key), safe=" ") or "%"
    return f"%2E{name[1:]}" if name.startswith(".") else name


class Outcome(NamedTuple):
    key: Any
    result: Result | Exception
    resumed: bool = False  # found on disk, from the same data and settings


def _earlier(job: Job, path: Path | None) -> Result | None:
    if path is None or not path.exists():
        return None
    result = load(path)
    if record_of(result).settings["fingerprint"] != job.settings["fingerprint"]:
        raise InputError(
            f"{path} holds a fit of other data or settings. Choose another folder, or remove it."
        )
    return result


def _family(job: Job) -> tuple:
    """Data sets of one family are near enough in size to be padded alike."""
    sizes = job.problem.likelihood.index.sizes
    cells = sizes["steps 0"] * sizes["lanes 0"]
    exactly = (sizes.get(name) for name in ("days", "terms", "contour"))
    return frozenset(sizes), *exactly, max(cells, 512).bit_length() // 2


def shared_shapes(jobs: Mapping[Any, Job]) -> dict[Any, dict[str, int]]:
    """For each job, the sizes to pad to so that its whole family compiles once."""
    families: dict[tuple, dict[str, int]] = defaultdict(dict)
    for job in jobs.values():
        floors = families[_family(job)]
        for name, size in job.problem.likelihood.index.sizes.items():
            floors[name] = max(size, floors.get(name, 0))
    return {key: families[_family(job)] for key, job in jobs.items()}


def fit_each(
    sources: Mapping[Any, Any],
    read: Callable[[Any], LineList],
    options: Mapping[str, Any],
    stored: Callable[[Any], Path | None],
) -> Iterator[Outcome]:
    """This process's share of `sources`, as each is done. Earlier fits are at `stored`."""
    options = with_defaults(options)
    if options["checkpoint"] is not None:
        raise InputError("A batch resumes from its output folder. Leave out checkpoint.")
    jobs = {}
    for key in list(sources)[jax.process_index() :: jax.process_count()]:
        try:
            with jax.enable_x64(True):
                job = prepare(read(sources[key]), options)
            earlier = _earlier(job, stored(key))
        except Exception as error:  # whatever is wrong with one, the others go on
            yield Outcome(key, error)
            continue
        if earlier is None:
            jobs[key] = job
        else:
            yield Outcome(key, earlier, resumed=True)
    floors = shared_shapes(jobs)
    preload()

    def work(key: Any) -> Outcome:
        try:
            with jax.enable_x64(True):
                return Outcome(
                    key, run(prepare(jobs[key].problem.likelihood.data, options, floors[key]))
                )
        except Exception as error:
            return Outcome(key, error)

    # While one fit is in NumPy or ArviZ, another keeps the cores busy.
    workers = min(cores(), 4)
    running: deque[Future[Outcome]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        for key in jobs:
            running.append(pool.submit(work, key))
            if len(running) > workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
