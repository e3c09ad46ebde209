"""The largest input that is read. Past these, a file is refused before it can exhaust memory."""

from hhjax._errors import InputError

ROWS = 5_000_000
HEADER_ROWS = 100  # how far down the header is looked for
DAYS = 2_000
INFECTED_SIZE = 30  # for the Markov models
SIZE = 100_000  # of any household
PEOPLE = 30_000_000  # members of all households, with a row or without
ID_LENGTH = 100
LEVELS = 20  # of one covariate
UNPACKED_BYTES = 1_000_000_000  # of an .xlsx workbook
WHOLE_BYTES = 50_000_000  # unpacked, of an .xls or R file, which its library holds whole
TOO_LARGE = "It holds over 50 MB, the limit for its format. Save it as CSV or Parquet."


def check_rows(rows: int, source: str) -> None:
    if rows > ROWS + HEADER_ROWS:
        raise InputError(
            f"Cannot read {source}. It has more than {ROWS:,} rows, which is the limit. "
            "Keep one outbreak, or only the infected households."
        )
