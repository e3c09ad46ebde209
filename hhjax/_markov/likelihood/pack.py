"""A line list as the padded arrays that the likelihood reads. Done once, on the host."""

from collections import defaultdict
from collections.abc import Mapping
from math import ceil, log
from typing import Any, NamedTuple

import numpy as np

from hhjax._core.padding import Padding, pad
from hhjax._data.gaps import check_view
from hhjax._data.linelist import LineList
from hhjax._errors import InputError
from hhjax._markov.chain import Structure
from hhjax._markov.households import Households, lay_out
from hhjax._markov.likelihood.between import Calendar, plan_calendar
from hhjax._markov.likelihood.entries import ANY, ONE, Entries, Step, level_size, plan_entries
from hhjax._markov.likelihood.unseen import UnseenChains, plan_unseen
from hhjax._markov.models import Model, periods
from hhjax._markov.reporting import check_reports, copy_of_day
from hhjax._markov.types import check_betas, check_covariates, is_counted, types_in

# A step costs the square of its width, so a few large households get lanes of their own.
_WIDTHS = (8, 24, 64)
_WORTH_SPLITTING = 1_000_000


class Lanes(NamedTuple):
    """Histories laid end to end, a step a day."""

    blocks: Any  # [kinds, states, states] indices into the entries; kind 0 is padding
    step: Any  # [steps, lanes] the kind of each step
    history: Any  # [steps, lanes] -1 for padding
    day: Any  # [steps, lanes] from 0
    weight: Any  # [steps, lanes] households with this history
    later: Any  # [steps, lanes] false on a first day, and for padding


class Packed(NamedTuple):
    households: Households
    entries: Entries
    lanes: tuple[Lanes, ...]
    weight: Any  # [histories] households with each
    openings: Any  # [openings, states] entries: each kind of first day, with no state dropped
    given: Any  # [histories] the opening that is conditioned on; None in a complete design
    calendar: Calendar | None
    unseen: UnseenChains | None


class Index(NamedTuple):
    """The way back from packed arrays to the line list."""

    history: np.ndarray  # [households]
    opening: np.ndarray  # [histories]
    last: np.ndarray  # [histories, 3] the group of lanes, step and lane at which each ends
    sizes: dict[str, int]  # the padded sizes, as floors for data that should share a program


def check(model: Model, data: LineList) -> None:
    """Refuse what the likelihood does not model."""
    if not isinstance(data, LineList):
        raise InputError(
            f"The data are a {type(data).__name__}. Read them with hhjax.read_linelist first."
        )
    check_view(data, ["undated"] * (model.detection is not None))
    check_covariates(model, data.covariates)
    check_betas(model, data)
    check_reports(model, data)
    if data.design == "complete" and model.community is not None:
        raise InputError(
            "community is modelled in the sampled design only. Leave it out (imports is the "
            "complete design's outside source), or read the data with design='sampled'."
        )
    if data.undated.any() and model.detection is None:
        raise InputError(
            f"Household {data.household[data.undated.argmax()]} has an infection with no onset, "
            "which needs a detection probability in the model. Give one, or read the data with "
            "undated='ignore'."
        )


def _distinct(data: LineList, type_of: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One household for each distinct history, each household's history, and their onset days."""
    order = np.lexsort((data.case_day, data.case_household))
    household = data.case_household[order]
    rank = np.arange(len(order)) - np.searchsorted(household, household)
    onsets = np.zeros((len(type_of), rank.max() + 1), np.int32)
    onsets[household, rank] = data.case_day[order]
    table = np.column_stack([type_of, data.last_day, data.undated, onsets]).astype(np.int32)
    _, example, history = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return example, history.ravel(), onsets[example]


def _place(length: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """A lane and a first step for each history: longest first, into the tightest gap."""
    lane, start = np.zeros((2, len(length)), int)
    gaps: dict[int, list[int]] = defaultdict(list)
    lanes = 0
    for h in np.argsort(-length, kind="stable"):
        gap = min((gap for gap, free in gaps.items() if free and gap >= length[h]), default=0)
        if gap:
            lane[h] = gaps[gap].pop()
        else:
            lane[h], gap, lanes = lanes, steps, lanes + 1
        start[h] = steps - gap
        gaps[gap - length[h]].append(lane[h])
    return lane, start


def growth_index(period: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Where in `growth_rates` to look. Day 1 has none: its one seed comes at a uniform time."""
    return np.where(day > 1, 1 + period[np.minimum(day, len(period)) - 1], 0)


def stack_blocks(blocks: list[np.ndarray], first: list[bool], kinds: int, width: int) -> np.ndarray:
    """Blocks at one size, after the padding block. A first day's one row fills all its rows."""
    stacked = np.zeros((kinds, width, width), np.int32)
    stacked[0, :, 0] = ONE
    for kind, (block, fills) in enumerate(zip(blocks, first, strict=True), start=1):
        stacked[kind, : width if fills else len(block), : block.shape[1]] = block
    return stacked


class _Days(NamedTuple):
    """A row for each day of each history, and one for its final count if that was observed."""

    history: np.ndarray
    age: np.ndarray  # days since its first
    day: np.ndarray
    step: np.ndarray  # index into the distinct steps


def _days(
    data: LineList,
    example: np.ndarray,
    onsets: np.ndarray,
    type_of: np.ndarray,
    counted: bool,
    period: np.ndarray | None,
    model: Model,
    types: int,
) -> tuple[_Days, list[Step]]:
    length = data.last_day[example] - onsets[:, 0] + 1 + counted
    history = np.repeat(np.arange(len(example)), length)
    age = np.arange(len(history)) - np.repeat(np.cumsum(length) - length, length)
    day = onsets[history, 0] + age
    after = sum((column[history] > 0) & (column[history] <= day) for column in onsets.T)
    copy = copy_of_day(model, data)[np.minimum(day, data.days) - 1]
    undated = data.undated[example][history] if counted else np.full_like(day, ANY)
    if model.reporting_delay is not None and model.detection is None:
        undated = undated * (copy > 0)  # before the last days no onset is hidden
    table = np.column_stack(
        [
            type_of[example][history] + types * copy,
            np.where(age > 0, np.roll(after, 1), 0),
            after,
            after < (onsets > 0).sum(1)[history],
            0 * day if period is None else np.where(age == 0, growth_index(period, day), 0),
            undated,
            counted & (age == length[history] - 1),
        ]
    )
    # Sorting one number a row is many times quicker than sorting rows.
    code = np.ravel_multi_index(tuple(table.T), tuple(table.max(0) + 1))
    _, row, step = np.unique(code, return_index=True, return_inverse=True)
    return _Days(history, age, day, step), [Step(*values) for values in table[row].tolist()]


def _lanes(
    days: _Days,
    weight: np.ndarray,
    blocks: list[np.ndarray],
    steps: list[Step],
    widths: np.ndarray,
    padding: Padding,
    least_steps: int,
) -> tuple[tuple[Lanes, ...], np.ndarray]:
    """The groups of lanes, and where each history ends in them."""
    length, width = np.bincount(days.history), np.zeros(len(weight), int)
    np.maximum.at(width, days.history, widths[days.step])
    group, names = np.zeros_like(width), ["all"]
    if padding.exactly("split", len(days.step) * width.max() ** 2 > _WORTH_SPLITTING):
        band = np.searchsorted(_WIDTHS, width)
        bands = [b for b in range(len(_WIDTHS) + 1) if padding.exactly(f"band {b}", b in band)]
        group, names = np.searchsorted(bands, band), [f"band {b}" for b in bands]
    columns = {
        "history": (days.history.astype(np.int32), -1),
        "day": (days.day.astype(np.int32) - 1, 0),
        "weight": (weight[days.history], 0.0),
        "later": (days.age > 0, False),
    }
    groups = []
    lane, start = np.zeros((2, len(weight)), int)
    for g, name in enumerate(names):
        members, rows = np.flatnonzero(group == g), group[days.history] == g
        n_steps = padding.fine(f"steps of {name}", length[members].max(initial=1), least_steps)
        lane[members], start[members] = _place(length[members], n_steps)
        wide = width[members].max(initial=1)
        n_lanes = lane[members].max(initial=0) + 1
        shape = n_steps, padding.fine(f"lanes of {name}", n_lanes, 8 if wide <= 8 else 1)
        where = (start[days.history] + days.age)[rows], lane[days.history][rows]
        used, kind = np.unique(days.step[rows], return_inverse=True)
        fields = {"step": np.zeros(shape, np.int32)}
        fields["step"][where] = kind + 1
        for column, (values, filler) in columns.items():
            fields[column] = np.full(shape, filler, values.dtype)
            fields[column][where] = values[rows]
        stacked = stack_blocks(
            [blocks[s] for s in used],
            [steps[s].before == 0 for s in used],
            padding.fine(f"kinds of {name}", len(used) + 1, 24 if wide <= 8 else 1),
            padding.exactly(f"width of {name}", -(-wide // 4) * 4),
        )
        groups.append(Lanes(stacked, **fields))
    return tuple(groups), np.column_stack([group, start + length - 1, lane])


def pack(
    model: Model,
    data: LineList,
    *,
    between: bool,
    floors: Mapping[str, int] | None = None,
    alpha_days: int | None = None,
) -> tuple[Packed, Index]:
    """Pack `data` for models shaped like `model`, for L_w alone or with `between` for L_b too.

    Data sets get one tree structure and one set of shapes when `floors` holds the largest of
    their `Index.sizes`, and packing them again with it changes none. A daily alpha then has
    `alpha_days` values: those of the longest.
    """
    check(model, data)
    padding, structure = Padding(floors), Structure.of(model)
    types, type_of = types_in(data, model)
    chains = types.chains(structure) * len(types.recent)  # as in `Copies`
    households = lay_out(types, structure, padding)
    period = periods(model, alpha_days or data.days)[: data.days] if between else None
    calendar = None if period is None else plan_calendar(model, data, types, period, padding)
    example, history_of, onsets = _distinct(data, type_of)
    weight = np.bincount(history_of).astype(float)
    counted = is_counted(model, data)
    days, steps = _days(data, example, onsets, type_of, counted, period, model, len(types.size))

    first, opening = np.unique(days.step[days.age == 0], return_inverse=True)
    whole = [steps[s]._replace(more=0, undated=ANY) for s in first]
    entries, blocks = plan_entries(chains, steps + whole, households.recent or households, padding)
    rows = [block[0] for block in blocks[len(steps) :]]
    states = padding.coarse("opening states", max(map(len, rows)))
    openings = np.zeros((padding.coarse("openings", len(rows), 16), states), np.int32)
    for n, row in enumerate(rows):
        openings[n, : len(row)] = row

    widths = np.array([level_size(chains[step.type], step) for step in steps])
    lanes, last = _lanes(days, weight, blocks, steps, widths, padding, 32 if between else 8)
    histories = padding.coarse("histories", len(weight), 512)
    # A recruited household's first day is given: those who fall ill together often share a source.
    given = pad(opening, histories).astype(np.int32) if data.design == "sampled" else None
    unseen = None
    if between and structure.unseen:
        unseen = plan_unseen(types, structure, len(households.share), padding.part("unseen"))
    weight = pad(weight, histories)
    packed = Packed(households, entries, lanes, weight, openings, given, calendar, unseen)
    return packed, Index(history_of, opening, last, padding.chosen)


def roomier(sizes: Mapping[str, int]) -> dict[str, int]:
    """Floors that absorb most of the chance differences between data sets of like size.

    They make a value up to three times as dear, and spare compiling again for the next data set.
    """
    floors = dict(sizes)
    for name, least in ("days", 64), ("table", 128), ("burst", 1):
        if name in sizes:
            floors[name] = max(sizes[name], least)
    if "steps of all" in sizes:
        steps = floors["steps of all"] = floors.get("days", sizes["steps of all"])
        lanes = sizes["steps of all"] * sizes["lanes of all"] / steps
        floors["lanes of all"] = 12 * 4 ** max(ceil(log(lanes / 12, 4)), 0)
    return floors
