"""All the households' histories as one graph, a layer for each day. Made once, on the host.

A node holds the households of one type that have shown as many onsets and have the same ones to
come. From there on nothing tells them apart, so the long quiet ends of an outbreak's histories
cost one node a day between them. A slot is one hidden state of a node, at the start of its day.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hhjax._core.padding import Padding, pad
from hhjax._core.ragged import runs, stack_by
from hhjax._markov.likelihood.entries import ONE, ZERO

_LINE = 1024  # edges


class Graph(NamedTuple):
    """A day's first slots are the histories that begin on it. Slots are counted through all days.

    Nodes that do the same share a step, and a cell is one transition of a step. With no
    calendar, a busy day's edges take several rows.
    """

    slot: Any  # [days, edges] that each leaves
    to: Any  # [days, edges] the next day's slot
    cell: Any  # [days, edges] 0 for padding
    entry: Any  # [cells] its chance
    scaled_by: Any  # [cells] its step
    scales: Any  # [cells] whether it is among those of which the largest is that step's scale
    path: Any  # three arrays: a history, a step, and on how many days it takes that step
    weight: Any  # [days, beginnings] households
    ending: Any  # [slots] whether the data allow each state after the last day
    beginning: Any  # [histories] its place in the flattened `weight`
    begun: Any  # [windows, histories] the same, within the days on which each window's begin


class Nodes(NamedTuple):
    """The nodes of all days, with the histories' first days in front. The last day is the end."""

    history: np.ndarray  # one that passes through it
    day: np.ndarray  # from 0
    before: np.ndarray  # onsets shown by the start of the day
    after: np.ndarray
    next: np.ndarray
    spans: tuple[np.ndarray, ...]  # a history, and the first and last of a run of its nodes


def find_nodes(kind: np.ndarray, onsets: np.ndarray, days: int) -> Nodes:
    """`onsets` is [histories, cases]: their days from 0, in order, and then `days` as padding."""
    onsets = np.pad(onsets, ((0, 0), (0, 1)), constant_values=days)
    quiet_from = np.column_stack([onsets[:, 0], onsets[:, :-1] + 1])
    # A stretch of a history runs to its next onset, or to the end.
    history, shown = np.nonzero(quiet_from <= onsets)
    to_come = np.where(np.arange(onsets.shape[1]) >= shown[:, None], onsets[history], 0)
    key = np.column_stack([shown, np.where(shown, kind[history], history), to_come])
    _, one, stretch = np.unique(key, axis=0, return_index=True, return_inverse=True)
    stretch = stretch.ravel()
    first, last = np.full(len(one), days), onsets[history, shown][one]
    np.minimum.at(first, stretch, quiet_from[history, shown])

    length = last - first + 1
    day_0 = np.cumsum(length) - length - first  # where its node of day 0 would be
    of = np.repeat(np.arange(len(one)), length)
    day = np.arange(len(of)) - day_0[of]
    onward = one[of] + ((day == last[of]) & (day < days))
    after = day_0[stretch[onward]] + np.minimum(day + 1, days)
    spans = history, *(day_0[stretch] + x[history, shown] for x in (quiet_from, onsets))
    return Nodes(history[one[of]], day, shown[one[of]], shown[onward], after, spans)


def _path(nodes: Nodes, step: np.ndarray, padding: Padding) -> tuple[np.ndarray, ...]:
    history, first, last = nodes.spans
    starts = np.flatnonzero(np.diff(step, prepend=-1, append=-1))  # of runs of one step
    low, high = (np.searchsorted(starts, node, "right") - 1 for node in (first, last))
    span, rank = runs(high - low + 1)
    run = low[span] + rank
    days = np.minimum(starts[run + 1], last[span] + 1) - np.maximum(starts[run], first[span])
    size = padding.coarse("path", len(run), 1024)
    return tuple(pad(x, size).astype(np.int32) for x in (history[span], step[starts[run]], days))


def connect(
    nodes: Nodes,
    step: np.ndarray,
    blocks: list[np.ndarray],
    weight: np.ndarray,
    stride: int | None,
    padding: Padding,
) -> tuple[Graph, Callable[[Callable[[int], np.ndarray]], np.ndarray]]:
    """The graph, given each node's `step` among the `blocks` of entries, and a window's `stride`.

    Also a function that lays out values for each slot of the end, given [rows, values] for a step.
    """
    day, days, begins = nodes.day, nodes.day.max(), nodes.before == 0
    width = np.array([len(block) for block in blocks])[step]
    own = stack_by(day, begins * 1)
    beginnings = padding.fine("beginnings", own[begins].max() + 1, 8)
    slot = np.where(begins, own, beginnings + stack_by(day, ~begins * width))
    n_slots = padding.fine("slots", (slot + width).max(), 64)

    cells = [(*block.nonzero(), block[block != ZERO]) for block in blocks]
    row, column, entry = map(np.concatenate, zip(*cells, strict=True))
    filled = np.array([len(cell[0]) for cell in cells])
    owner, quiet = runs(filled)[0], np.zeros(len(blocks), bool)
    quiet[step] = nodes.before == nodes.after
    # Over its largest diagonal entry, a quiet day's triangular block neither grows nor fades.
    by_cell = entry, owner, (row == column) | ~quiet[owner]
    n_cells = padding.coarse("cells", max(len(entry) + 1, len(blocks)), 256)
    entry, owner, scales = (pad(np.pad(x, (1, 0)), n_cells) for x in by_cell)

    # Adding to one place time after time is slow, so neighbours are of different nodes.
    of, rank = runs(filled[step] * (day < days))
    mixed = np.argsort(rank, kind="stable")
    of, rank = of[mixed], rank[mixed]
    cell = (np.cumsum(filled) - filled)[step[of]] + rank
    line, place, lines = day[of], stack_by(day[of], np.ones_like(of)), days
    n_edges = padding.fine("edges", place.max(initial=0) + 1, 64)
    if stride is None and n_edges > _LINE:  # nothing is summed by day, so a busy one can wrap
        each = -(-np.bincount(line, minlength=days) // _LINE)
        line, place = (np.cumsum(each) - each)[line] + place // _LINE, place % _LINE
        lines, n_edges = padding.fine("lines", each.sum(), days), _LINE

    def laid(values: np.ndarray, filler: np.ndarray) -> np.ndarray:
        array = np.array(np.broadcast_to(filler, (lines, n_edges)), np.int32)
        array[line, place] = values
        return array

    spare = np.arange(n_edges) % n_slots + n_slots * (np.arange(lines) % days)[:, None]
    leaves = laid(n_slots * day[of] + slot[of] + row[cell], spare)
    enters = laid(n_slots * (day[of] + 1) + slot[nodes.next[of]] + column[cell], spare + n_slots)

    def at_end(by_row: Callable[[int], np.ndarray]) -> np.ndarray:
        ends = np.concatenate([by_row(s) for s in step[day == days]])
        return pad(np.pad(ends, ((beginnings, 0), (0, 0))), n_slots)

    beginning = (day * beginnings + own)[begins]
    stride = stride or days
    window, inside = np.divmod(beginning, stride * beginnings)
    rank = stack_by(window, np.ones_like(window))
    begun = np.full((days // stride, padding.fine("begun", rank.max() + 1, 64)), -1, np.int32)
    begun[window, rank] = inside
    graph = Graph(
        leaves,
        enters,
        laid(cell + 1, 0 * spare),
        entry.astype(np.int32),
        owner.astype(np.int32),
        scales,
        _path(nodes, step, padding),
        np.bincount(beginning, weight, days * beginnings).reshape(days, -1),
        at_end(lambda s: np.diag(blocks[s])[:, None] == ONE)[:, 0],
        pad(beginning, padding.coarse("histories", len(weight), 512)).astype(np.int32),
        begun,
    )
    return graph, at_end
