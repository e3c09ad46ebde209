"""Printing, such that users' text is never taken for markup or terminal commands."""

import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence

from hhjax._errors import InputError

MISTAKE, FAILED = 2, 3

# Control characters but the line feed, and those that reverse the direction of text.
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def _visible(text: str, encoding: str | None) -> str:
    text = _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)
    return text.encode(encoding or "utf-8", "backslashreplace").decode(encoding or "utf-8")


def say(text: str = "", *, error: bool = False) -> None:
    stream = sys.stderr if error else sys.stdout
    print(_visible(text, stream.encoding), file=stream, flush=True)


def paragraph(text: str, *, indent: str = "", error: bool = False) -> None:
    """Wrapped on a terminal; one line in a log, where it can be searched for."""
    if (sys.stderr if error else sys.stdout).isatty():
        width = min(shutil.get_terminal_size().columns, 100)
        text = textwrap.fill(text, width, subsequent_indent=indent, break_on_hyphens=False)
    say(text, error=error)


def warn(text: str) -> None:
    paragraph(f"Warning: {text}", indent="  ", error=True)


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, header in enumerate(headers):
        grid.add_column(Text(header), justify="right" if place else "left")
    for row in rows:
        grid.add_row(*(Text(_visible(str(cell), sys.stdout.encoding)) for cell in row))
    # Wide enough that no number is ever cut short.
    Console(width=1000).print(grid)


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Try fewer draws, or fewer days (--until)."
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
