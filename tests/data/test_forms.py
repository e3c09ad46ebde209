"""Each way of saving one line list gives the clean file's result."""

import codecs
from datetime import date, datetime, time

import openpyxl
import pandas as pd
import pytest

from hhjax import InputError, read_linelist

HEADER = ["household", "household_size", "onset"]
ROWS = [
    ["007", 3, date(2020, 3, 4)],
    ["Müller 2", 4, date(2020, 3, 6)],
    ["007", 3, date(2020, 3, 9)],
    ["7b", 1, date(2020, 3, 13)],
    ["Müller 2", 4, date(2020, 3, 13)],
    ["Müller 2", 4, date(2020, 3, 15)],
]


def text(header=HEADER, rows=ROWS, sep=",", day=str, cell=str):
    lines = [header, *([name, size, day(onset)] for name, size, onset in rows)]
    return "".join(sep.join(cell(each) for each in line) + "\n" for line in lines)


def serial(day):
    return (day - date(1899, 12, 30)).days


def dates_as(pattern):
    return text(day=lambda day: day.strftime(pattern), cell=lambda cell: f'"{cell}"')


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


CLEAN = text()
FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308", 1),
    "semicolons": text(sep=";"),
    "tabs": text(sep="\t"),
    "bars": text(sep="|"),
    "sep line": "sep=;\n" + text(sep=";"),
    "title": "Outbreak, by household\nExported 2020-04-01,,\n\n" + CLEAN,
    "title with an open quote": '"Outbreak\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "empty status column": CLEAN.replace("\n", ",\n").replace("onset,", "onset,status"),
    "comment": CLEAN + "# end of export\n",
    "repeated header": text(rows=ROWS[:2]) + text(rows=ROWS[2:]),
    "spaces": text(cell=lambda cell: f" {cell}\xa0 "),
    "spaces around quotes": text(cell=lambda cell: f' "{cell}" '),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "remark over two lines": CLEAN.replace("onset\n", "onset,remark\n").replace("06", '06,"a\nb"'),
    "upper case": text([name.upper() for name in HEADER]),
    "short names": text(["hhID", "size", "date_of_onset"]),
    "long names": text(["Household ID", "HH Size", "Symptom onset date (yyyy-mm-dd)"]),
    "decimals": CLEAN.replace(",3,", ",3.0,"),
    "decimal commas": text(sep=";").replace(";3;", ";3,0;"),
    "id guarded from a spreadsheet": CLEAN.replace("007", '="007"'),
    "size given once": CLEAN.replace("007,3,2020-03-09", "007,,2020-03-09"),
    "reversed": text(rows=ROWS[::-1]),
    "serials": text(day=serial),
    "serials with times": text(day=lambda day: serial(day) + 0.75),
    "some serials": CLEAN.replace("2020-03-13", "43903"),
} | {
    pattern: dates_as(pattern)
    for pattern in (
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%Y/%m/%d", "%Y%m%d"),
        *("%d %B %Y", "%b %d, %Y", "%d-%b-%y", "%d%b%Y", "%A, %B %dth, %Y", "%d. März %Y"),
        *("%Y-%m-%d 23:59:59", "%Y-%m-%dT23:30:00.5-08:00", "%m/%d/%Y 1:05 PM", "%d/%m/%Y 00:00"),
    )
}


@pytest.fixture
def clean(read, facts):
    return facts(read(CLEAN))


def test_the_clean_file(read):
    data = read(CLEAN)
    assert data.household.tolist() == ["007", "Müller 2", "7b"]
    assert data.size.tolist() == [3, 4, 1]
    assert data.case_household.tolist() == [0, 1, 0, 1, 2, 1]
    assert data.case_day.tolist() == [1, 3, 6, 10, 10, 12]
    assert (data.design, data.start, data.days) == ("complete", date(2020, 3, 4), 12)
    assert data.census is None
    assert any("last onset" in note and "--end" in note for note in data.notes)


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(form, read, facts, clean):
    assert facts(read(FORMS[form])) == clean


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (text(["a", "b", "c"]), {"columns": {"household": "A", "size": "b", "onset": "c"}}),
        (CLEAN.encode("cp850"), {"encoding": "cp850"}),
        (dates_as("%y/%m/%d"), {"date_format": "year-first"}),
        (dates_as("%d%m%Y"), {"date_format": "%d%m%Y"}),
        (text(day=serial), {"date_format": "spreadsheet"}),
    ],
)
def test_forms_that_take_an_option(content, options, read, facts, clean):
    assert facts(read(content, **options)) == clean


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Семья Ивановых"), ("cp1253", "Οικογένεια Παπαδόπουλου")]
)
def test_other_code_pages(encoding, name, read):
    data = read(CLEAN.replace("Müller 2", name).encode(encoding))
    assert data.household[1] == name
    assert any(encoding in note for note in data.notes)


@pytest.mark.parametrize("blank", ["", "NA", "n/a", "NaN", "NULL", "#N/A", ".", "-", "None", "999"])
@pytest.mark.parametrize("sizes", [True, False])
def test_a_row_per_person(blank, sizes, read, facts, clean):
    lines = text(rows=[*ROWS, ["007", 3, blank], ["Müller 2", 4, blank]]).splitlines()
    content = "\n".join(lines if sizes else (",".join(line.split(",")[::2]) for line in lines))
    data = read(content, missing=999 if blank == "999" else None)
    assert facts(data) == clean
    assert any("blank onset" in note for note in data.notes)


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "%d/%m/%Y", "%d %b %Y"])
def test_dates_before_1900(pattern, read, facts, clean):
    data = read(text(day=lambda day: day.replace(year=1665).strftime(pattern)))
    assert facts(data) == clean | {"start": "1665-03-04"}


@pytest.mark.parametrize("day", [lambda day: day.day, lambda day: float(day.day)])
def test_day_numbers(day, read, facts, clean):
    assert facts(read(text(day=day))) == clean | {"start": 4}


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.astype(str),
        lambda frame: frame.astype({"household": "category", "household_size": float}),
        lambda frame: frame.assign(onset=pd.to_datetime(frame.onset)),
        lambda frame: frame.assign(onset=pd.to_datetime(frame.onset).dt.tz_localize("Asia/Tokyo")),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.set_index("household"),
        lambda frame: frame.reindex(range(9)),
    ],
)
def test_frames_and_parquet(change, tmp_path, facts, clean):
    frame = change(pd.DataFrame(ROWS, columns=HEADER))
    before = frame.copy()
    assert facts(read_linelist(frame)) == clean
    pd.testing.assert_frame_equal(frame, before)
    frame.to_parquet(tmp_path / "cases.parquet")
    assert facts(read_linelist(tmp_path / "cases.parquet")) == clean


@pytest.mark.parametrize("day", [lambda day: datetime.combine(day, time(18)), serial, str])
def test_workbooks(day, tmp_path, facts, clean):
    rows = [["Line list"], [], HEADER, *([name, size, day(onset)] for name, size, onset in ROWS)]
    path = workbook(tmp_path / "cases.xlsx", About=[["Some", "words"]], Cases=rows)
    assert facts(read_linelist(path)) == clean


def test_choice_of_sheet(tmp_path, facts, clean):
    path = workbook(tmp_path / "a.xlsx", Old=[HEADER, ["a", "x", 1]], New=[HEADER, *ROWS])
    with pytest.raises(InputError, match=r"'Old', 'New'.*--sheet"):
        read_linelist(path)
    with pytest.raises(InputError, match="no sheet 'Newer'"):
        read_linelist(path, sheet="Newer")
    with pytest.raises(InputError, match="row 2, household 'a': 'x'"):
        read_linelist(path, sheet="Old")
    assert facts(read_linelist(path, sheet="new")) == facts(read_linelist(path, sheet=2)) == clean


@pytest.mark.parametrize("typed", ["1250.5", "1250,5", "1,250.5", "1.250,5", "1\u202f250,5"])
def test_numbers_with_separators(typed, read):
    data = read(f"hh;size;onset;area\na;2;1;{typed}\n", numeric_covariates="area")
    assert data.covariates["area"].tolist() == [1250.5]


def test_ids_stay_as_typed(read):
    data = read("hh,size,onset\n007,2,1\n7,2,2\n1.1,2,3\n1.10,2,4\n1.0,2,5\n")
    assert data.household.tolist() == ["007", "7", "1.1", "1.10", "1.0"]
    assert any("'007', '7'" in note for note in data.notes)
    assert read("hh,size,onset\n3.0,2,1\n3,2,2\n").household.tolist() == ["3"]
