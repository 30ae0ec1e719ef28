"""Workbooks are read as their user sees them. Some of these are edited as XML, after ECMA-376."""

import re
from datetime import datetime
from zipfile import ZipFile

import pytest
from openpyxl import Workbook, load_workbook
from openpyxl.chart import BarChart

from rie_fast.errors import StudyError, TableWarning
from rie_fast.tables import workbook as reader
from rie_fast.tables.read import read_cases, read_record

ROWS = [["t", "S"], [0, 1], [1, 9], [2, 3]]


def edited(path, *changes):
    with ZipFile(path) as old:
        parts = {name: old.read(name).decode() for name in old.namelist()}
    for pattern, new in changes:
        assert any(re.search(pattern, text) for text in parts.values()), pattern
        parts = {name: re.sub(pattern, new, text) for name, text in parts.items()}
    with ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


@pytest.mark.parametrize("hiding", ['hidden="1"', 'hidden="true"', 'ht="0" customHeight="1"'])
def test_hidden_rows_of_records_and_cases(workbook, hiding):
    path = edited(workbook(ROWS), ('<row r="3"', f'<row r="3" {hiding}'))
    with pytest.warns(TableWarning, match='line 3, is hidden.*hidden = "skip"'):
        assert read_record(path).S.tolist() == read_record(path, hidden="keep").S.tolist() == [1, 9, 3]
    with pytest.warns(TableWarning, match="skipped 1 row with no visible reading"):
        assert read_record(path, every=1, hidden="skip").t.tolist() == [0, 2]
    assert read_cases(path, ["t", "S"], hidden="skip")["S"].tolist() == [1, 3]


def test_escapes_and_runs_of_text(workbook):
    runs = "<r><t>a_x005F_x0041_</t></r><r><rPr><b/></rPr><t>b</t></r><rPh><t>guide</t></rPh>"
    path = edited(workbook([["t_x000D_", "runs"], *ROWS[1:]]), ("<t>runs</t>", runs))
    assert read_record(path, stimulus="a_x0041_b").S.tolist() == [1, 9, 3]


@pytest.mark.parametrize("code", [32, 33, 55, "[H]:MM", "[MM]", "[S]", '[h]"h"', "[$-F400]h:mm:ss"])
def test_formats_of_time(workbook, code):
    path = workbook([["t", "S"], [0.375, 1], [0.5, 2]], time_format="h:mm" if isinstance(code, int) else code)
    path = edited(path, ('numFmtId="20"', f'numFmtId="{code}"')) if isinstance(code, int) else path
    assert read_record(path).t.tolist() == [0, 3 * 3600]


@pytest.mark.parametrize("code", ['0" days; total"', r"0.0\h", "[Red]0.00;[Blue]-0.00", "0.0E+00", "0_s"])
def test_formats_that_only_look_like_time(workbook, code):
    assert read_record(workbook(ROWS, time_format=code)).t.tolist() == [0, 1, 2]


def test_an_array_formula_that_was_never_calculated(workbook):
    path = workbook([["t", "x", "S"], [0, "=A2", 0], [1, 0, 0]])
    edited(path, ("<f>A2</f><v ?/?>(</v>)?", '<f t="array" ref="B2:C3">A2:B3*2</f><v>0</v>'))
    with pytest.raises(StudyError, match="cell C2 was never calculated"):
        read_record(path)


@pytest.mark.parametrize("first", ["hidden", "chart"])
def test_a_position_that_is_not_the_tab_that_the_user_sees(tmp_path, first):
    book = Workbook()
    for title, sheet in (("one", book.active), ("two", book.create_sheet()), ("three", book.create_sheet())):
        sheet.title = title
        for row in ROWS:
            sheet.append(row)
    if first == "chart":
        book.create_chartsheet("chart", 0).add_chart(BarChart())
    else:
        book["one"].sheet_state, book.active = "hidden", 1
    book.save(tmp_path / "b.xlsx")
    with pytest.warns(TableWarning, match="sheet = 2 is 'two'"):
        read_record(tmp_path / "b.xlsx", sheet=2)


def test_the_strict_form_of_the_standard(workbook):
    path = edited(
        workbook(ROWS),
        ("schemas.openxmlformats.org/spreadsheetml/2006/main", "purl.oclc.org/ooxml/spreadsheetml/main"),
        (
            "schemas.openxmlformats.org/officeDocument/2006/relationships",
            "purl.oclc.org/ooxml/officeDocument/relationships",
        ),
        (r'(r="A[2-4]") t="n"><v>(\d)', r'\1 t="d"><v>2024-01-31T0\2:00:00'),
    )
    assert read_record(path, time_unit="h").t.tolist() == [0, 1, 2]


def test_negative_durations_in_a_book_of_1904(workbook):
    path = workbook([["t", "S"], [-0.75, 1], [-0.125, 2], [0.5, 3]], time_format="[h]:mm")
    assert read_record(edited(path, (r"<workbookPr\b", '<workbookPr date1904="1" ')), time_unit="h").t.tolist() == [
        0,
        15,
        30,
    ]


def test_a_date_and_a_time_that_both_hold_the_whole_moment(workbook):
    moments = datetime(2024, 1, 2, 23), datetime(2024, 1, 3), datetime(2024, 1, 3, 1)
    book = load_workbook(
        path := workbook([["Date", "Time", "S"], *([m, m, 1] for m in moments)], time_format="d/m/yyyy")
    )
    for cell in book.worksheets[1]["B"]:
        cell.number_format = "h:mm"
    book.save(path)
    assert read_record(path, ["Date", "Time"], time_unit="h").t.tolist() == [0, 1, 2]


def test_other_kinds_of_workbook_and_too_many_cells(workbook, tmp_path, monkeypatch):
    with ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(StudyError, match=r"an \.ods"):
        read_record(tmp_path / "a.ods")
    monkeypatch.setattr(reader, "MAX_CELLS", 10_000)
    with pytest.raises(StudyError, match="spans over 10,000 cells"):
        read_record(edited(workbook(ROWS), ('r="B3"', 'r="XFD3"')))


@pytest.mark.parametrize("end", ["02.07.23 00:43:12,\n02.07.23 00:43:19,", "02.07.23 00:40:07,1", "02.07.23 09:00:00,"])
def test_a_logger_s_odd_last_rows_do_not_hide_the_order_of_its_dates(save, end):
    times = "02.06.23 23:20", "02.06.23 23:40", "02.07.23 00:00", "02.07.23 00:20", "02.07.23 00:40"
    with pytest.warns(TableWarning) as caught:
        t = read_record(save("t,S\n" + "".join(f"{time}:00,0\n" for time in times) + end)).t
    assert (t[4], "month first" in str(caught[0].message)) == (4800, True)


def test_a_record_in_another_encoding(save):
    assert read_record(save("时间,S\n0,1\n1,2", "gbk"), "时间", encoding="gbk").S.tolist() == [1, 2]
