"""What kind of file this is. Its content says, as its name often does not."""

import re
from pathlib import Path

import pandas as pd

from hhjax._data.wording import Findings
from hhjax._tables.foreign import is_r, open_r, open_statistical
from hhjax._tables.frames import open_frame, open_parquet
from hhjax._tables.sheet import Request, Sheet
from hhjax._tables.text import open_text
from hhjax._tables.workbooks import open_xls, open_xlsx

_STATISTICAL = {
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01[\x00\x01]",
    "sav": rb"\$FL[23]",
    "por": rb".{0,80}ASCII SPSS PORT FILE",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_UNREAD = {
    "compressed": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
    "a PDF document": rb"%PDF",
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "an SQLite database": rb"SQLite format 3",
    "an Access or Epi Info database": rb"\x00\x01\x00\x00Standard ",
    "an Arrow or Feather file": rb"ARROW1\x00|FEA1",
    "an HDF5 or netCDF file, as a stored fit is": rb"\x89HDF|CDF[\x01\x02]",
}
_UNICODE = (b"\xff\xfe", b"\xfe\xff", b"\x00\x00\xfe\xff")


def open_table(source: Path | pd.DataFrame, request: Request, findings: Findings) -> Sheet:
    if isinstance(source, pd.DataFrame):
        _refuse_sheet(request, findings)
        return open_frame(source, findings)
    if not source.is_file():
        raise findings.error("It is not a file." if source.exists() else "There is no such file.")
    with source.open("rb") as file:
        head = file.read(4096)
    if head.startswith(b"PK\x03\x04"):
        return open_xlsx(source, request, findings)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return open_xls(source, request, findings)
    if is_r(source, head):
        return open_r(source, head, request, findings)
    _refuse_sheet(request, findings)
    if head.startswith(b"PAR1"):
        return open_parquet(source, request, findings)
    for form, mark in _STATISTICAL.items():
        if re.match(mark, head, re.DOTALL):
            return open_statistical(form, source, request, findings)
    kind = next((kind for kind, mark in _UNREAD.items() if re.match(mark, head)), None)
    if kind or _is_binary(head, request):
        raise findings.error(f"It is {kind or 'a binary file, not text'}. Save it as CSV or .xlsx.")
    return open_text(source, request, findings)


def _is_binary(head: bytes, request: Request) -> bool:
    if head.startswith(_UNICODE) or request.encoding:
        return False
    # In unmarked UTF-16, one byte of each pair has such values where the script is not Latin.
    controls = [len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", head[k::2])) for k in (0, 1)]
    return min(controls) > max(1, len(head) / 200)


def _refuse_sheet(request: Request, findings: Findings) -> None:
    if request.sheet is not None:
        raise findings.error("It is not an .xlsx workbook, so leave out sheet (--sheet).")
