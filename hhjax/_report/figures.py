"""The report's pictures, as data URIs."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.figure import Figure

from hhjax import plots
from hhjax._results.result import Record

_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "hhjax", "font.size": 10}
_MOST_PANELS = 12


class Picture(NamedTuple):
    uri: str
    caption: str


def _draw(plot: Callable, record: Record, caption: str, small: bool = False, **options: Any) -> Any:
    # Fixed margins, since a layout engine would draw everything twice.
    figure = Figure(figsize=(2.5, 1.9) if small else (4.7, 3.2))
    box = (0.07, 0.24, 0.86, 0.63) if small else (0.16, 0.15, 0.78, 0.75)
    ax = plot(record, figure.add_axes(box), **options)
    if small:
        ax.xaxis.label.set_fontsize(min(10, 270 / len(ax.get_xlabel())))
    elif plot is plots.timeline and len(record.data.size) <= 20:
        ax.set_position((0.3, 0.15, 0.64, 0.8))
        ax.tick_params(axis="both", labelsize=8)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type")))
    uri = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    return Picture(uri, caption)


def pictures(record: Record, varying: list[str], interval: float) -> dict[str, list[Picture]]:
    """By section of the page. `varying` names the quantities that are not fixed."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # Text stays text in the SVG, so the reader's browser finds the glyphs.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return _pictures(record, varying, interval)


def _pictures(record: Record, varying: list[str], interval: float) -> dict[str, list[Picture]]:
    derived = ("gamma", "sigma", "r", "generation_time", "attack_rate")
    panels = [name for name in varying if name.partition("[")[0] not in derived][:_MOST_PANELS]
    lines = "Onsets by household. A line joins one household; a larger point is more cases."
    later = "Onsets after a household's first day, seen and as the fitted model predicts them."
    found = {
        "data": [
            _draw(plots.cases_by_day, record, "Cases by day of onset."),
            _draw(plots.timeline, record, lines),
        ],
        "priors": [
            _draw(plots.prior_posterior, record, f"Prior and posterior of {n}", True, parameter=n)
            for n in panels
        ],
        "checks": [_draw(plots.secondary_cases, record, later, interval=interval)],
    }
    if record.data.design == "complete":
        daily = "New households each day, seen and as predicted from the days before."
        found["checks"].insert(0, _draw(plots.new_households, record, daily, interval=interval))
        joint = "The darker region holds 50% of the posterior, and with the lighter one 95%."
        found["joint"] = [_draw(plots.contours, record, joint)]
    if "latent" in record.groups:
        caption = "People infectious at the end of each day."
        found["latent"] = [_draw(plots.infectious, record, caption, interval=interval)]
    return found
