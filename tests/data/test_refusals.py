"""What is wrong or ambiguous is refused, with the row, the cause and the option that settles it."""

from datetime import date

import pandas as pd
import pytest

from hhjax import InputError, read_linelist
from hhjax._data import limits

H = "household,size,onset\n"
S = "household,size,onset,status\n"
GOOD = H + "a,3,1\nb,3,2\na,3,4\n"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", ["empty"]),
        ("\n \n,,\n", ["empty"]),
        (H, ["no rows"]),
        (H + "a,1,\n", ["Nobody"]),
        ("x,y\n1,2\n", ["'x', 'y'", "--columns household=", "--columns onset="]),
        ("household,size,onset,Onset\na,2,1,2\n", ["'onset', 'Onset'", "--columns"]),
        ("household,onset\na,1\na,2\n", ["no column of household sizes"]),
        (H + "a,1,1\na,1,2\n", ["more cases", "'a' has size 1 but 2 rows", "row 3"]),
        (H + "a,3,1\na,4,2\n", ["conflicting", "'3' in row 2, '4' in row 3"]),
        (H + "a,0,1\nb,2.5,1\nc,3+,1\n", ["row 2", "row 3", "row 4"]),
        (H + "a,,1\n", ["no size", "row 2"]),
        (GOOD + ",3,1\n", ["no household id", "row 5"]),
        (GOOD + "\x1b[1ma\x1b[0m,3,4\n", ["control characters", "row 5"]),
        (GOOD + "Total,6,3\n", ["totals", "row 5"]),
        (GOOD + "1.23E+11,6,3\n", ["rounded", "row 5"]),
        (GOOD + "c,3,1,5\n", ["more cells", "row 5"]),
        (GOOD + '"c,3,1\nd,3,2\n', ["Row 5", "quotation mark"]),
        (GOOD + "c,3,2.5\n", ["whole day numbers", "row 5"]),
        (GOOD + "c,3,2020-03-01\n", ["whole day numbers", "row 5"]),
        (H + "a,3,2020-02-28\nb,3,2020-02-30\n", ["not dates", "row 3"]),
        (H + "a,3,5 March 2020\nb,3,<6 March 2020\nc,3,March 2020\n", ["row 3", "row 4"]),
        (H + "a,3,13/03/2020\nb,3,03/14/2020\n", ["'13/03/2020'", "'03/14/2020'"]),
        (H + "a,3,03/01/2020\nb,3,03/05/2020\nc,3,13/03/2020\n", ["mistyped", "--date-format"]),
        (H + "a,5,2020-10-03\na,5,2020-11-03\na,5,2020-12-03\na,5,13/03/2020\n", ["swapped"]),
        (GOOD + "b,3,\n", ["no onset", "row 5", "--undated ignore", "--design sampled"]),
        (H + "a,2,1\na,2,unknown\n", ["not known", "row 3"]),
        (H + "a,2,1\na,2,\nb,1,2\nc,3,3\n", ["--undated ignore", "--undated use"]),
        (S + "a,2,1,case\na,2,,maybe\n", ["'maybe'", "row 3", "--status-codes maybe="]),
        (S + "a,2,1,case\na,2,2,uninfected\n", ["row 3", "--missing"]),
        (S + "a,2,1,case\na,2,,unknown\n", ["household 'a'", "--unknown uninfected"]),
        ("household,person,size,onset\na,1,3,1\na,1,3,2\n", ["twice", "row 3", "also in row 2"]),
        (GOOD + "c,99,1\n", ["a code", "row 5", "--missing size=none"]),
        ((H + "Müller,3,1\n").encode() + "Müller,3,2\n".encode("cp1252"), ["Row 2", "row 3"]),
        (b"\xd0\xcf\x11\xe0 and so on", [".xls"]),
        (b"PK\x03\x04 and so on", ["not a readable .xlsx"]),
        (b"PAR1 and so on", ["not a readable Parquet"]),
        pytest.param("x" * 3_000_000, ["million characters"], id="one long line"),
    ],
)
def test_messages(content, words, refusal):
    message = refusal(content)
    assert [word for word in words if word not in message] == [], message


def test_dates_that_read_both_ways(read, refusal):
    content = H + "a,3,01/02/2020\nb,3,02/02/2020\n"
    assert "date_format='day-first' (--date-format day-first)" in refusal(content)
    day_first, month_first = (read(content, date_format=f"{x}-first") for x in ("day", "month"))
    assert (day_first.start, day_first.days) == (date(2020, 2, 1), 2)
    assert (month_first.start, month_first.days) == (date(2020, 1, 2), 32)


@pytest.mark.parametrize("code", [999, 99, 9999, -9, -1, 0])
def test_a_code_for_never(code, read, refusal):
    content = H + f"a,3,1\na,3,{code}\na,3,{code}\nb,2,4\nb,2,{code}\n"
    assert f"missing={code} (--missing {code})" in refusal(content)
    assert read(content, missing=[code]).case_day.tolist() == [1, 4]


def test_a_real_day_that_looks_like_a_code(read):
    assert read(GOOD + "c,3,99\n", missing="none").days == 99


@pytest.mark.parametrize("typed", ["2021-03-05", "2019-03-05", "2002-03-05", "0202-03-05"])
@pytest.mark.parametrize("options", [{}, {"design": "sampled", "follow_up_days": 400}])
def test_a_mistyped_year(typed, options, refusal):
    message = refusal(H + f"a,3,2020-03-01\nb,3,2020-03-02\na,3,{typed}\n", **options)
    assert "year may be mistyped" in message and "row 4" in message and "--max-gap" in message


def test_a_real_gap(read):
    assert read(H + "a,3,2020-03-01\nb,3,2021-03-01\n", max_gap=365).days == 366


def test_a_person_in_two_households(refusal):
    rows = "".join(f"h{k},p{k % 30},2,{k}\n" for k in range(31))
    assert "row 32, household 'h30': 'p0' is also in row 2" in refusal("hh,id,size,onset\n" + rows)


def test_one_run_lists_all_problems_by_their_rows_in_the_file(refusal):
    content = "Title\n\n" + H + "a,3,1\n\na,4,2\nb,x,3\nc,2,soon\nd,2,9\ne,40,2\n" + ",1,1\n" * 8
    message = refusal(content, end=5)
    assert "5 problems" in message
    for words in ("'4' in row 6", "row 7", "row 8", "row 9", "row 15", "and 3 more"):
        assert words in message


def test_a_frame_s_rows_go_by_its_index():
    frame = pd.DataFrame({"hh": ["a", "b"], "size": [2, 0], "onset": [1, 2]}, index=[10, 20])
    with pytest.raises(InputError, match="row 20, household 'b'"):
        read_linelist(frame)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"design": "other"}, "'complete' or 'sampled'"),
        ({"columns": {"age": "x"}}, "'age' is none of"),
        ({"columns": {"size": "n"}}, "no column 'n'"),
        ({"encoding": "klingon"}, "--encoding"),
        ({"date_format": "dmy"}, "--date-format"),
        ({"sheet": "a"}, "not an .xlsx"),
        ({"end": "2020-01-01"}, "must be a day number"),
        ({"end": 3}, "row 4, household 'a'"),
        ({"until": 0}, "first onset"),
        ({"end": 5, "until": 6}, "before until"),
        ({"end": 2001}, "limit is 2,000"),
        ({"late_start": 1.5}, "whole number"),
        ({"late_start": 4}, "under the 4 days"),
        ({"follow_up_days": 7}, "--design sampled"),
        ({"design": "sampled"}, "--follow-up-days"),
        ({"design": "sampled", "follow_up_days": 7, "late_start": 1}, "only to a complete"),
        ({"covariates": "arm"}, "'arm' must match one column"),
    ],
)
def test_mistaken_options(options, words, refusal):
    assert words in refusal(GOOD, **options)


def test_sources_that_are_not_files(tmp_path):
    for source, words in [(tmp_path / "x", "no such file"), (tmp_path, "not a file"), (3, "path")]:
        with pytest.raises(InputError, match=words):
            read_linelist(source)


def test_the_limit_on_rows(refusal):
    assert "more than 5,000,000 rows" in refusal(H + "a,1,1\n" * (limits.ROWS + 200))


def test_the_limit_on_rows_of_other_sources(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 10)
    frame = pd.DataFrame({"hh": range(200), "size": 1, "onset": 1})
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_excel(tmp_path / "a.xlsx")
    for source in (frame, tmp_path / "a.parquet", tmp_path / "a.xlsx"):
        with pytest.raises(InputError, match="more than 10 rows"):
            read_linelist(source)
