"""The wanted columns of a text file, a workbook, a Parquet file or a DataFrame."""

import csv
import re
import warnings
import zipfile
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from hhjax._data import limits
from hhjax._data.wording import Findings, count, option, quote, some
from hhjax._errors import InputError
from hhjax._reading.headers import Layout, find_layout, likeness
from hhjax._reading.options import Options
from hhjax._tables.cells import Column, as_text, tidy
from hhjax._tables.encoding import find_encoding
from hhjax._tables.write import unescape

Row = tuple[int, list[str]]  # its number in the file, and its cells

_DELIMITERS = ",;\t|"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF document",
}
_EMPTY = "It is empty. A line list needs a header, and a row for each case or person."


@dataclass(frozen=True)
class Table:
    layout: Layout
    columns: dict[int, Column]  # by place
    rows: np.ndarray | pd.Index  # what the source calls each row

    def get(self, role: str) -> Column | None:
        return self[role] if role in self.layout.roles else None

    def __getitem__(self, role: str) -> Column:
        return self.columns[self.layout.roles[role]]

    def row(self, index: int) -> str:
        return f"row {self.rows[index]}"

    def show(self, column: Column | None = None) -> Callable[[int], str]:
        """How a message points to a row, and to its cell in `column`."""

        def example(index: int) -> str:
            cell = "" if column is None else f": {quote(column[index])}"
            return f"{self.row(index)}, household {quote(self['household'][index])}{cell}"

        return example


def read_table(source: Path | pd.DataFrame, options: Options, findings: Findings) -> Table:
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, options, findings)
    else:
        try:
            table = _from_file(source, options, findings)
        except OSError as error:
            raise findings.error(f"{error.strerror or error}.") from None
    if not len(table.rows):
        raise findings.error("It has a header but no rows of data.")
    return table


def _from_file(path: Path, options: Options, findings: Findings) -> Table:
    if not path.is_file():
        raise findings.error("It is not a file." if path.exists() else "There is no such file.")
    with path.open("rb") as file:
        head = file.read(4)
    # The content says what a file is, as its name often does not.
    if head == b"PK\x03\x04":
        return _from_workbook(path, options, findings)
    if options.sheet is not None:
        raise findings.error("It is not an .xlsx workbook, so leave out sheet (--sheet).")
    if head == b"PAR1":
        return _from_parquet(path, options, findings)
    for mark, kind in _UNREAD.items():
        if head.startswith(mark):
            raise findings.error(f"It is {kind}. Save it as CSV or .xlsx.")
    with path.open(encoding=find_encoding(path, options.encoding, findings), newline="") as file:
        return _from_text(file, options, findings)


def _from_text(file: TextIO, options: Options, findings: Findings) -> Table:
    top = list(islice(file, limits.HEADER_ROWS))
    found = []
    for delimiter in _DELIMITERS:
        rows: list[Row] = []
        with suppress(csv.Error):
            rows.extend(_records(top, delimiter, strict=False))
            # Again a line at a time, as a stray quotation mark in a title swallows the header.
            for number, line in enumerate(top, start=1):
                rows.extend(_records([line], delimiter, strict=False, first=number))
        found.append((*_find_header(rows, options), delimiter))
    _, header, delimiter = max(found, key=lambda each: each[0])
    if header is None or not any(re.search(r"\w", line) for line in top):
        raise findings.error(_EMPTY)
    layout = find_layout([_typed(cell) for cell in header[1]], options, findings)

    def body(strict: bool) -> Iterator[Row]:
        file.seek(0)
        for row in _records(islice(file, header[0] - 1, None), delimiter, strict, header[0]):
            # Text after a closing quote is harmless, unless a stray quote has swallowed rows.
            if not strict and row[0] > header[0] and re.search("[\r\n]", "".join(row[1])):
                raise findings.error(f"Row {row[0]} opens a quotation mark that it never closes.")
            yield row

    try:
        return _collect(body(strict=True), header, layout, findings, _typed)
    except csv.Error:
        try:
            return _collect(body(strict=False), header, layout, findings, _typed)
        except csv.Error as error:
            raise findings.error(f"{error}. Look for a stray quotation mark.") from None


def _records(lines: Iterable[str], delimiter: str, strict: bool, first: int = 1) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = first
    try:
        for cells in reader:
            yield line, cells
            line = first + reader.line_num
    except csv.Error as error:
        raise csv.Error(f"Row {line} is not valid CSV ({error})") from None


def _typed(text: str) -> str:
    """A cell of a text file, without the guards that keep a spreadsheet from changing it."""
    if text.isascii() and text.isalnum():
        return text
    text = tidy(text)
    if text.startswith('="') and text.endswith('"') and text.count('"') == 2:
        return text[2:-1]
    return unescape(text)


def _find_header(rows: Iterable[Row], options: Options) -> tuple[tuple[int, int], Row | None]:
    """The row most like a header, with its score. Of equals, the fullest, then the first."""
    best: tuple[tuple[int, int], Row | None] = ((0, 0), None)
    for row in takewhile(lambda row: row[0] <= limits.HEADER_ROWS, rows):
        cells = [tidy(cell) for cell in row[1]]
        score = (likeness(cells, options), sum(map(bool, cells)))
        if score > best[0]:
            best = (score, row)
        if score[0] == 2:
            break
    return best


def _collect(
    rows: Iterable[Row],
    header: Row,
    layout: Layout,
    findings: Findings,
    clean: Callable[[str], str],
) -> Table:
    """Keep the wanted cells of the rows below the header, and no more, in a few bytes a cell."""
    top, names = header
    width, needed = len(names), layout.places[-1] + 1
    kept: list[tuple[int, dict[str, int], array]] = [(at, {}, array("i")) for at in layout.places]
    numbers, long = array("i"), array("i")
    short = skipped = 0
    for number, cells in rows:
        whole = "".join(cells).strip()
        if number <= top or not whole or (not whole[0].isalnum() and not tidy(whole)):
            continue
        comment = whole.startswith(("# ", "##", "```")) and whole == cells[0].strip()
        if comment or cells == names:
            skipped += 1
            continue
        if len(cells) > width and "".join(cells[width:]).strip():
            long.append(number)
            continue
        if len(cells) < needed:
            short += 1
            cells += [""] * needed
        numbers.append(number)
        for place, seen, codes in kept:
            codes.append(seen.setdefault(cells[place], len(seen)))
    findings.each(
        np.ones(len(long), bool),
        f"Some rows have more cells than the header's {width}. Put quotation marks around any "
        "text that holds the separator.",
        lambda index: f"row {long[index]}",
    )
    if skipped:
        findings.note(f"Skipped {count(skipped, 'row')} of comment (#) or repeated header.")
    if short:
        findings.note(f"The absent cells of {count(short, 'short row')} were read as blank.")
    columns = {}
    while kept:
        place, seen, codes = kept.pop()
        column = Column(clean(names[place]), np.asarray(codes), list(seen))
        seen.clear()
        columns[place] = column.rewrite(clean)
    return Table(layout, columns, np.asarray(numbers))


@contextmanager
def _opening(kind: str, findings: Findings) -> Iterator[None]:
    """Turn the many ways in which a library fails on a damaged file into one message."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise findings.error(
            f"It is not a readable {kind} ({quote(error)}). Save it again, or as CSV."
        ) from error


def _from_workbook(path: Path, options: Options, findings: Findings) -> Table:
    import openpyxl

    with _opening(".xlsx workbook", findings), path.open("rb") as file:
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > limits.UNPACKED_BYTES:
            raise findings.error("It unpacks to over 1 GB, which is the limit. Save it as CSV.")
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sheet = _choose_sheet({each.title: each for each in book.worksheets}, options, findings)
            _, header = _find_header(_sheet_rows(sheet, findings), options)
            if header is None:
                raise findings.error(_EMPTY)
            layout = find_layout([tidy(cell) for cell in header[1]], options, findings)
            # A workbook's cells cannot slip sideways, so its rows are never too long or short.
            width = len(header[1])
            rows = ((at, (row + [""] * width)[:width]) for at, row in _sheet_rows(sheet, findings))
            return _collect(rows, header, layout, findings, tidy)


def _sheet_rows(sheet: Any, findings: Findings) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record them wrongly, which would drop rows
    for number, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
        limits.check_rows(number, findings.source)
        yield number, [as_text(cell) for cell in cells]


def _choose_sheet(sheets: dict[str, Any], options: Options, findings: Findings) -> Any:
    names, wanted = list(sheets), options.sheet
    if wanted is not None:
        folded = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        chosen = folded or [name for at, name in enumerate(names, 1) if str(at) == wanted]
        if not chosen:
            raise findings.error(f"It has no sheet {quote(wanted)}, only {some(names, 20)}.")
    else:
        scores = [_find_header(_sheet_rows(sheets[name], findings), options)[0] for name in names]
        chosen = [name for name, score in zip(names, scores, strict=True) if score[0] == 2]
        chosen = chosen or [name for name, score in zip(names, scores, strict=True) if score[1]]
        if len(chosen) > 1:
            raise findings.error(
                f"Any of the sheets {some(chosen, 20)} could be the line list. "
                f"Choose with {option('sheet', 'NAME')}."
            )
        if not chosen:
            raise findings.error(_EMPTY)
    if len(names) > 1:
        findings.note(f"Read the sheet {quote(chosen[0])}, one of {len(names)}.")
    return sheets[chosen[0]]


def _from_parquet(path: Path, options: Options, findings: Findings) -> Table:
    from pyarrow import parquet

    with _opening("Parquet file", findings), parquet.ParquetFile(path) as file:
        limits.check_rows(file.metadata.num_rows, findings.source)
        names = file.schema_arrow.names
        layout = find_layout([tidy(name) for name in names], options, findings)
        wanted = {
            at: file.read([names[at]]).column(0).to_pandas(integer_object_nulls=True)
            for at in layout.places
        }
        rows = pd.RangeIndex(1, file.metadata.num_rows + 1)
    return _from_series(wanted, names, layout, rows)


def _from_frame(frame: pd.DataFrame, options: Options, findings: Findings) -> Table:
    limits.check_rows(len(frame), findings.source)
    if options.sheet is not None:
        raise findings.error("It is not an .xlsx workbook, so leave out sheet.")
    rows = frame.index
    if any(name is not None and name not in list(frame.columns) for name in rows.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [tidy(as_text(name)) for name in frame.columns]
    if not names:
        raise findings.error(_EMPTY)
    layout = find_layout(names, options, findings)
    return _from_series({at: frame.iloc[:, at] for at in layout.places}, names, layout, rows)


def _from_series(
    wanted: dict[int, pd.Series], names: Sequence[str], layout: Layout, rows: pd.Index
) -> Table:
    columns = {}
    for place, series in wanted.items():
        try:
            codes, values = pd.factorize(series, use_na_sentinel=False)
        except (TypeError, NotImplementedError, ValueError, ArithmeticError):  # cells with no hash
            codes, values = np.arange(len(series)), series
        texts = [as_text(value) for value in values.tolist()]
        columns[place] = Column(names[place], codes, texts).rewrite(tidy)
    filled = np.any([column.map(bool, bool) for column in columns.values()], axis=0)
    if not filled.all():
        for place, column in columns.items():
            used, codes = np.unique(column.codes[filled], return_inverse=True)
            columns[place] = Column(column.header, codes, [column.texts[code] for code in used])
    return Table(layout, columns, rows[filled])
