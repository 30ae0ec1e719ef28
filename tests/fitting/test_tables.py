"""Tables as laboratories keep them. Every row is used or accounted for. A slash parts the lines of a file."""

import unicodedata
import warnings
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

import rie_fast as rie
from rie_fast.fitting import run
from rie_fast.tables import files, samples
from tests.fitting.support import ARGUMENTS, RAMP, bounds

BODY = "sample,dose,mark / a,1,0.21 / b,2,0.39 / c,3,0.61 / d,4,0.79"
MARKS = [0.21, 0.39, 0.61, 0.79]
WIDE = {"columns": ["wild type", "mutant"], "into": "mark", "label": "line"}


def by(column):
    return {"free": {"k": bounds(0.1, 10, by=column)}}


def book(rows, *merged):
    made = Workbook()
    for row in rows:
        made.active.append(row)
    for cells in merged:
        made.active.merge_cells(cells)
    return made


@pytest.fixture
def read(tmp_path, monkeypatch):
    """The problem, which must give just the warnings that are expected."""
    monkeypatch.chdir(tmp_path)

    def read(table, *expected, study=RAMP, **keys):
        if isinstance(table, Workbook):
            table.save(table := "t.xlsx")
        elif isinstance(table, str | bytes):
            content = table.encode() if isinstance(table, str) else table
            (tmp_path / (table := "t.csv")).write_bytes(content.replace(b" / ", b"\n"))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            problem = run.pose(study, ARGUMENTS | {"data": table} | keys)
        said = [str(warning.message) for warning in caught]
        assert len(said) == len(expected), said
        assert all(words in message for words, message in zip(expected, said, strict=True)), said
        return problem

    return read


def marks(problem):
    return next(iter(problem.likelihood.noises.values())).readings.tolist()


@pytest.mark.parametrize(
    "table",
    [
        "clone,dose,mark / parent,1,0.21 / #4,1,0.39 / #9,1,0.61",
        'clone,dose,mark / parent,1,0.21 / "#4",1,0.39 / # checked twice / "#9",1,0.61',
        "clone;dose;mark / #A1;1;0,21 / #A2;1;0,39 / #B1;1;0,61",
        book([["clone", "dose", "mark"], ["parent", 1, 0.21], ["#4", 1, 0.39], ["# 9-2", 1, 0.61]]),
    ],
)
def test_a_clone_may_be_named_with_a_hash(read, table):
    problem = read(table, **by("clone"))
    assert (marks(problem), problem.space.size) == (MARKS[:3], 3)


@pytest.mark.parametrize(
    "table",
    [
        "line,dose,mark / WT,1,0.21 / #WT,1,9 / KO,2,0.39",
        "well,dose,mark / 1,1,0.21 / #2,1,9 / 3,2,0.39",
        "dose,mark / 1,0.21 / #1,9 / 2,0.39",
    ],
)
def test_a_reading_that_was_commented_out_is_reported(read, table):
    assert marks(read(table, "1 as comments (line 3)")) == MARKS[:2]


@pytest.mark.parametrize(
    ("table", "left_out"),
    [
        (f"{BODY} / Mean,2.5,0.5 / SD,1.29,0.25 / n,4,4", "3 as summaries (lines 6, 7, 8)"),
        (f"{BODY} / Mean,2.5,0.5 / SEM,0.65,0.13", "2 as summaries"),
        (f"{BODY} /  / Average:,,0.5 / St. Dev.,,0.25 / CV,,50", "3 as summaries (lines 7, 8, 9)"),
        (f"{BODY} / Total,10,2", "1 as summaries"),
        (f"{BODY} / Mean of 4,2.5,0.5 / CV%,51,51", "2 as summaries"),
        ("dose,mark,s / 1,0.21,a / 1,0.39,b / 1,0.3,Average / 2,0.61,a / 2,0.79,b / 2,0.7,Average", "2 as summaries"),
        ("p,s,dose,mark / 1,a,1,0.21 / 1,b,2,0.39 / 1,c,3,0.61 / 1,d,4,0.79 / ,Mean (n=4),2.5,0.5 / ,SD,1,0.2", "2 as"),
        ("s,dose,mark / a,1,0.21 / b,1,0.39 / Mean,1,0.3 / SD,1,0.1 / a,2,0.61 / b,2,0.79 / Mean,2,1 / SD,2,1", "4 as"),
        ("dose,mark / 1,0.21 / 2,0.39 / mean,0.3 / 3,0.61 / 4,0.79 / mean,0.7", "2 as summaries (lines 4, 7)"),
        (pd.DataFrame({"s": [*"abcd", "Mean", "SD"], "dose": [1, 2, 3, 4, 2, 1], "mark": [*MARKS, 1, 1]}), "rows 4, 5"),
        (pd.DataFrame({"dose": [1, 2, 3, 4, 2], "mark": [*MARKS, 1]}, [0, 1, 2, 3, "mean"]), "(row mean)"),
    ],
)
def test_summaries_are_left_out(read, table, left_out):
    problem = read(table, left_out)
    assert marks(problem) == MARKS
    assert left_out in problem.data.remarks[0]


def test_a_label_that_only_looks_like_a_summary_is_kept(read):
    rows = "1,0.21,y,SD,min / 2,0.39,n,Wistar,min / 3,0.61,y,SD,min / 4,0.79,n,Wistar,min"
    assert marks(read(f"dose,mark,fed,rat,unit / {rows}")) == MARKS
    assert marks(read("line,dose,mark / SEM,1,0.21 / SEM,2,0.39 / REH,1,0.61 / REH,2,0.79", **by("line"))) == MARKS
    for word in ("average", "SD"):
        assert marks(read(f"dose,mark,note / 1,0.21,a / 2,0.39,b / 3,0.61,c / 4,0.79,{word}", "may mark")) == MARKS
    table = "part,dose,mark / a,1,0.21 / Total,2,0.39 / b,3,0.61 / c,4,0.79"
    assert marks(read(table, "'Total' in column 'part' may mark a summary")) == MARKS
    assert marks(read(table, **by("part"))) == MARKS


def test_a_table_of_nothing_but_summaries_needs_where(read):
    table = "kind,dose,mark / mean,1,0.21 / sd,1,0.01 / mean,2,0.39 / sd,2,0.02"
    with pytest.raises(rie.StudyError, match="Choose one kind with `where`"):
        read(table)
    assert marks(read(table, where={"kind": "mean"})) == MARKS[:2]


@pytest.mark.parametrize(
    "table",
    [
        "dose,mark,,,mutant / 1,0.21,0.25,0.19,0.11",
        book([["dose", "mark", None, None, "mutant"], [1, 0.21, 0.25, 0.19, 0.11]], "B1:D1"),
        pd.DataFrame([[1, 0.21, 0.25, 0.19]], columns=["dose", "mark", "Unnamed: 2", "Unnamed: 3"]),
    ],
)
def test_replicates_under_one_name_are_not_dropped_in_silence(read, table):
    assert marks(read(table, "numbers in column 3 and 4")) == [0.21]
    assert marks(read(table, melt={"columns": ["mark"], "into": "mark"})) == [0.21, 0.25, 0.19]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("dose,wild type,,mutant, / 1,1,3,5,7 / 2,2,4,6,8", ()),
        ("dose,wild type,,,mutant, / ,rep 1,rep 2,,rep 1,rep 2 / 1,1,3,,5,7 / 2,2,4,,6,8", ()),
        ("dose,wild type,,mutant, / ,1,2,1,2 / 1,1,3,5,7 / 2,2,4,6,8", ()),
        ("Both wild type,mutant /  / dose,wild type,,mutant,, / ,r1,r2,r1,r2,note / 1,1,3,5,7,ok / 2,2,4,6,8,", ()),
        ("dose,wild type,,mutant, / uM,A:Y1,A:Y2,B:Y1,B:Y2 / 1,1,3,5,7 / 2,2,4,6,8", ()),
        (",wild type,,mutant, / dose,1,2,1,2 / 1,1,3,5,7 / 2,2,4,6,8", ()),
        ("dose,wild type,,dose,mutant, / 1,1,3,1,5,7 / 2,2,4,2,6,8", ()),
        ("dose,wild type,,mutant,,, / 1,1,3,5,7,,99 / 2,2,4,6,8,,99", ("numbers in column 7 are not read",)),
        ("dose,wild type,,mutant, / ,day 0,day 7,r1,r2 / 1,1,3,5,7 / 2,2,4,6,8", ("takes 'day 0', 'day 7'",)),
        (",Mon,,Tue, / dose,wild type,mutant,wild type,mutant / 1,1,5,3,7 / 2,2,6,4,8", ("pools", "pools")),
        ("dose,wild type,,mutant, / 1,1,3,5,7 / 2,2,4,6,8 /  / Temperature,25.1", ("as a footer",)),
        (",wild type,,mutant, / dose,A,B,A,B / 1,1,3,5,7 / 2,2,4,6,8", ()),
        ("wild type,,,mutant,, / dose,mark,mark,dose,mark,mark / 1,1,3,1,5,7 / 2,2,4,2,6,8", ()),
        (",wild type,,,mutant, / dose,r1,r2,Mean,r1,r2 / 1,1,3,2,5,7 / 2,2,4,3,6,8", ("columns named 'Mean'",)),
        (",wild type,,mutant, / dose,on,alive,r1,r2 / 1,1,3,5,7 / 2,2,4,6,8", ("takes 'on', 'alive' for replicates",)),
        (book([["dose", "wild type", None, "mutant"], [1, 1, 3, 5, 7, 99], [2, 2, 4, 6, 8]], "B1:C1", "D1:E1"), ()),
    ],
)
def test_wide_tables_are_stacked(read, table, expected):
    rows = read(table, *expected, melt=WIDE, **by("line")).data.rows
    assert rows.to_dict("list") == {
        "dose": [1, 2] * 4,
        "mark": [1, 2, 3, 4, 5, 6, 7, 8],
        "line": ["wild type"] * 4 + ["mutant"] * 4,
    }


def test_numbers_beside_the_stacked_columns_are_neither_taken_nor_dropped_in_silence(read):
    assert marks(read("dose,a,b,, / 1,1,2,1.5,0.7", "column 4 and 5 are not read", measured={"scar": ["a", "b"]})) == [
        1,
        2,
    ]
    assert marks(read("dose,wild type,,mutant,, / 1,1,2,3,4,5", "different numbers", melt=WIDE)) == [1, 2, 3, 4, 5]
    assert marks(read("dose,a,,b, / 1,1,2,3,4", "column 3", "column 5", measured={"scar": [2, 4]})) == [1, 3]
    assert marks(read("dose,1,2,3 / 1,5,6,7", "2 is a position", measured={"scar": [2]})) == [5]
    frame = pd.DataFrame([[1, 2, 3, 4]], columns=["dose", "1", "Unnamed: 2", "1.1"])
    assert marks(read(frame, "column 4 are not read", measured={"scar": ["1"]})) == [2, 3]


def test_rows_under_a_second_title_get_a_warning(read):
    read("dose,mark / 1,0.2 / 2,0.4 /  / Normalised / 1,1 / 2,2", "may be the title of another table", "skipped 1")


def test_the_names_of_stacked_columns_may_be_doses(read):
    melt = {"columns": ["0.5", "1", "2"], "into": "mark", "label": "dose"}
    rows = read("line,0.5,1,2 / WT,1,3,5 / KO,2,4,6", melt=melt, **by("line")).data.rows
    assert rows.sort_values("mark").dose.tolist() == [0.5, 0.5, 1, 1, 2, 2]


def test_replicates_may_be_listed_and_groups_side_by_side_are_pooled(read):
    assert marks(read("dose,r1,r2 / 1,0.21,0.61 / 2,0.39,0.79", measured={"scar": ["r1", "r2"]})) == MARKS
    table = "wild type,,mutant, / dose,mark,dose,mark / 1,0.21,3,0.61 / 2,0.39,4,0.79"
    assert read(table, "fitted as one group").data.rows.dose.tolist() == [1, 2, 3, 4]


def test_a_column_may_be_given_by_its_position(read):
    keys = {"measured": {"scar": {"column": 3, "sigma": "#4"}}, "conditions": {"S_max": 2}, "where": {1: ["a", "b"]}}
    for table in ("x,x,x,x / a,1,0.21,0.5 / b,2,0.39,0.6 / c,3,0.61,1", "a,1,0.21,0.5 / b,2,0.39,0.6 / c,3,0.61,1"):
        problem = read(table, **keys, **by(1))
        assert (marks(problem), problem.space.names) == (MARKS[:2], ["k[a]", "k[b]"])
        assert problem.likelihood.noises["scar"].sigma.tolist() == [0.5, 0.6]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("é", unicodedata.normalize("NFD", "é")),
        ("\u00b5M", "\u03bcM"),
        ("wild type", "wild\u00a0type"),
        ("TET2-/-", "TET2\u2212/\u2212\u200b"),
        ("KO", "\u041a\u041e"),
        ("0.3", "0.30000000000000004"),
    ],
)
def test_labels_that_print_alike_are_one(read, one, other):
    table = f"line,dose,mark / {one},1,0.21 / {other},2,0.39"
    assert read(table, **by("line")).space.names == [f"k[{one}]"]
    assert marks(read(table, where={"line": one})) == marks(read(table, where={"line": other})) == MARKS[:2]


@pytest.mark.parametrize(("one", "other"), [("WT", "wt"), ("Hep G2", "HepG2"), ("clone_7", "Clone-7")])
def test_labels_that_are_nearly_alike_get_a_warning(read, one, other):
    table = f"line,dose,mark / {one},1,0.21 / {other},2,0.39"
    assert read(table, "are taken as two labels", **by("line")).space.size == 2
    assert marks(read(table, f"If it means '{one}'", where={"line": one})) == [0.21]


@pytest.mark.parametrize("labels", [("1E3", "2E4"), ("TET2+/-", "TET2-/-"), ("x2", "x²"), ("c1.1", "c11")])
def test_labels_that_differ_stay_apart_and_keep_their_spelling(read, labels):
    problem = read(f"line,dose,mark / {labels[0]},1,0.21 / {labels[1]},2,0.39", **by("line"))
    assert problem.space.names == [f"k[{label}]" for label in labels]


@pytest.mark.parametrize(
    ("encoding", "label"),
    [("cp1250", "řada"), ("cp1251", "линия"), ("gbk", "对照"), ("shift_jis", "変異"), ("mac_roman", "témoin")],
)
def test_another_encoding_is_named_as_the_cause(read, encoding, label):
    table = f"line,dose,mark / {label},1,0.21 / {label},2,0.39".encode(encoding)
    read(table, 'encoding = "cp1250"', **by("line"))
    assert marks(read(table)) == MARKS[:2]
    assert read(table, encoding=encoding, **by("line")).space.names == [f"k[{label}]"]
    with pytest.raises(rie.StudyError, match="line 2: this is not utf-8"):
        read(table, encoding="utf-8")
    with pytest.raises(rie.StudyError, match="`encoding`"):
        read(f"{label},mark / 1,0.21".encode(encoding), conditions={"S_max": label})


def test_a_file_that_was_edited_under_two_encodings_keeps_its_labels(read):
    table = "line,dose,mark,note / témoin,1,0.21,5 ".encode() + b"\xb5l / " + "témoin,2,0.39,".encode("cp1252")
    assert read(table, "encoding", **by("line")).space.names == ["k[témoin]"]


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("dose,mark / 0.1,ND / 1,0.21 / 2,0.44", {}, "line 2: 'ND' in column 'mark'"),
        ("dose,mark / 1,0.21 / 2,0.44 / 4,OVRFLW", {}, "line 4: 'OVRFLW'"),
        ("dose,mark / 1,0.21 /  / 3,Undetermined / 3,Undetermined / 4,0.79", {}, "line 4: 'Undetermined'"),
        ("line,mark / WT,0.21 / KO,0.44 / WT,n.d.", by("line") | {"conditions": {}}, "line 4: 'n.d.'"),
        ("dose,mark / 1,<0.05 / 2,0.44", {}, "line 2: '<0.05'"),
        ("dose,mark,mark / 1,0.21,17", {}, "2 or 3, in place of its name.*`melt`"),
        ("dose,mark / 1,21% / 2,45", {}, "line 3: '45' in column 'mark' has no per cent sign"),
        (bytes.fromhex("d0cf11e0a1b11ae1") + bytes(99), {}, r"old Excel format, \.xls"),
        (BODY, {"encoding": "latin 99"}, "is unknown"),
        (BODY, {"encoding": "hex"}, "is unknown"),
        (BODY, {"melt": WIDE}, "no column 'wild type'"),
        (BODY, {"melt": WIDE | {"into": "marks"}}, "Did you mean 'mark'"),
        (BODY, {"melt": {"columns": ["mark", 3], "into": "mark"}}, "one column twice"),
        (BODY, {"where": {"dose": {"lower": 5}}}, "no row has a number in that range"),
        (BODY, {"where": {"dose": {"lower": 5, "upper": 1}}}, "lower must not be above upper"),
        (BODY, {"conditions": {"S_max": 9}}, "no column '#9'"),
        ("dose,,wild type,,,mutant, / 1,1,2,3,4,5,6", {"melt": WIDE}, "column 2 has no title"),
        (",,mutant,,wild type / dose,B,A,B,A / 1,1,2,3,4", {"melt": WIDE}, "column 2 has no title"),
        (BODY, {"time": {"column": "dose", "start": "2025-01-01"}}, "the times are plain numbers"),
        (BODY, {"time_unit": "h"}, "Name that with fit.time"),
    ],
)
def test_refusals_name_their_cause(read, table, keys, message):
    with pytest.raises(rie.StudyError, match=message):
        read(table, **keys)


@pytest.mark.parametrize(
    "below", ["well,gain,lamp,filter / A1,60,3,520", "Settings / gain,high / lamp,3", "dose,mark / 9,9"]
)
def test_a_second_table_is_left_out(read, below):
    table = f"dose,mark / 1,0.21 / 2,0.39 / 3,0.61 / 4,0.79 /  / {below}"
    assert marks(read(table, "as a footer or another table (lines 7, 8")) == MARKS


def test_per_cent(read):
    def scar(**keys):
        return {"measured": {"scar": {"column": "mark", **keys}}}

    shown = book([["dose", "mark"], [1, 0.25], [2, 0.5]])
    for cell in shown.active["B"]:
        cell.number_format = "0.0%"
    for table in ("dose,mark / 1,25% / 2,50 %", "dose;mark / 1;25,0% / 2;50%", shown):
        assert (
            marks(read(table, "is read as the share 0.25")) == marks(read(table, **scar(percent=True))) == [0.25, 0.5]
        )
        assert marks(read(table, **scar(percent=False))) == [25, 50]
    noise = read("dose,mark / 1,25 / 2,50", **scar(percent=True, sigma=2)).likelihood.noises["scar"]
    assert (noise.readings.tolist(), noise.sigma.tolist(), noise.read_as) == ([0.25, 0.5], [0.02] * 2, "per cent")
    noise = read("dose,mark / 1,25 / 2,50", **scar(percent=True, noise="binomial", trials=200)).likelihood.noises[
        "scar"
    ]
    assert noise.counts == [(50, 200), (100, 200)]


def test_a_merged_cell_labels_all_its_rows_but_a_reading_counts_once(read):
    rows = [["line", "dose", "mark"], ["WT", 1, 0.21], [None, None, 0.39], ["KO", 3, 0.61], [None, 4, None]]
    problem = read(book(rows, "A2:A3", "B2:B3", "A4:A5", "C4:C5"), "skipped 1", **by("line"))
    assert problem.data.rows.to_dict("list") == {"line": ["WT", "WT", "KO"], "dose": [1, 1, 3], "mark": MARKS[:3]}


@pytest.mark.parametrize("table", ["dose,mark / DMSO,0 / 0.5,1 / 2,2", "dose;mark / 0,5;1 / 2;2 / DMSO;0"])
def test_only_the_labels_among_doses_need_values(read, table):
    problem = read(table, conditions={"S_max": {"column": "dose", "values": {"DMSO": 0}}})
    doses = problem.predictor(np.array([[0.0, 1.0]]))[0]
    assert dict(zip(marks(problem), doses, strict=True)) == pytest.approx({0: 0, 1: 0.5, 2: 2})


def test_where_takes_a_range_and_by_takes_several_columns(read):
    table = f"line,day,dose,mark / A,1,0.1,9 / A,1,{0.1 + 0.2},0.21 / A,2,0.2,0.39 / B,1,0.2,0.61 / B,1,0.4,9"
    problem = read(table, where={"dose": {"lower": 0.2, "upper": 0.3}}, **by(["line", "day"]))
    assert (marks(problem), problem.space.names) == (MARKS[:3], ["k[A, 1]", "k[A, 2]", "k[B, 1]"])
    assert problem.data.remarks == (
        "Read t.csv: used 3 of 5 rows. Left out: 2 by `where` (lines 2, 6).",
        "The rows by line_day: A, 1 (1); A, 2 (1); B, 1 (1).",
    )


def test_hidden_rows_and_columns(read):
    table = book([["dose", "mark", "again"], [1, 0.21, 0.61], [1, 9, 9], [2, 0.39, 0.79]])
    table.active.row_dimensions[3].hidden = True
    assert marks(read(table, "the first on line 3, is hidden")) == marks(read(table, hidden="keep")) == [0.21, 9, 0.39]
    assert "1 as hidden (line 3)" in read(table, hidden="skip").data.remarks[0]
    assert marks(read(table, hidden="skip", measured={"scar": ["mark", "again"]})) == MARKS
    table.active.column_dimensions["C"].hidden = True
    assert marks(read(table, hidden="skip", measured={"scar": ["mark", "again"]})) == MARKS[:2]


HOUR = RAMP.replace(parameters={"T": 3600})
TIMED = {"measured": {"q": "mark"}, "conditions": {}, "time": "t"}
DATED = RAMP.replace(protocol={"t": pd.to_datetime(["2025-09-11", "2025-09-15"]), "S": [0, 4]})


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("t,mark / 0:40:00,1 / 0:20:00,2", {}),
        ("t,mark / 0:40,1 / 0:20,2", {"time_format": "%H:%M"}),
        ("t,mark / 0 days 00:40:00,1 / 0 days 00:20:00,2", {}),
        ("t,mark / 2025-09-13 00:10,1 / 2025-09-12 23:50,2", {"time": {"column": "t", "start": "2025-09-12 23:30"}}),
        (
            "d,t,mark / 13.09.2025,0:10:00,1 / 12.09.2025,23:50:00,2",
            {"time": {"column": [1, "t"], "start": "2025-09-12 23:30"}},
        ),
        (pd.DataFrame({"t": pd.to_timedelta([40, 20], "min"), "mark": [1, 2]}), {}),
        (book([["t", "mark"], [timedelta(minutes=40), 1], [timedelta(minutes=20), 2]]), {}),
    ],
)
def test_times_may_be_durations_or_dates(read, table, keys):
    assert read(table, study=HOUR, **TIMED | keys).data.times.tolist() == [2400, 1200]
    assert read(table, study=HOUR, **TIMED | keys, time_unit="min").data.times.tolist() == [40, 20]


def test_clock_times_that_pass_midnight_get_a_warning_and_where_takes_a_date(read):
    day = RAMP.replace(parameters={"T": 86_400})
    read("t,mark / 22:00:00,1 / 23:00:00,2 / 01:00:00,3", "If midnight has passed", study=day, **TIMED)
    frame = pd.DataFrame({"day": pd.to_datetime(["2025-09-01", "2025-09-02"]), "dose": 1, "mark": [1, 2]})
    assert marks(read(frame, where={"day": "2025-09-02"})) == [2]


def test_dates_count_from_the_start_of_a_dated_record(read, tmp_path):
    (tmp_path / "r.csv").write_text("t,S\n11/09/2025 06:00,0\n15/09/2025 06:00,4\n")
    in_days = RAMP.replace(protocol={"file": "r.csv", "time_unit": "d"})
    assert read("t,mark / 2025-09-13,1 / 2025-09-12,2", study=in_days, **TIMED).data.times.tolist() == [1.75, 0.75]
    table = "t,mark / 120925,1 / 130925,2"
    read(table, "are read as seconds since 2025-09-11", study=DATED, **TIMED)
    assert read(table, study=DATED, **TIMED, time_format="%d%m%y").data.times.tolist() == [86_400, 172_800]
    assert (
        read("t,mark / 2025-09-12 01:00,1 / 2025-09-12 00:30,2", "from the earliest", study=HOUR, **TIMED).data.times[0]
        == 1800
    )
    for table, keys, message in (
        ("t,mark / 12/09/2025,1 / 11/09/2025,2", {}, "is ambiguous"),
        ("t,mark / 2025-09-12 10:00+02:00,1", {}, "dates with a zone, but the protocol's start"),
        ("t,mark / 10925,1 / 120925,2", {"time_format": "%d%m%y"}, "lost a 0"),
        ("t,mark / 2025-09-12,1", {"time_unit": "h"}, "record counts in 's'"),
        ("t,mark / 2025-09-10,1", {}, "line 2: the time -86400 lies outside the protocol"),
    ):
        with pytest.raises(rie.StudyError, match=message):
            read(table, study=DATED, **TIMED | keys)


def test_a_saved_fit_predicts_dated_rows_on_the_same_clock(tmp_path):
    data = pd.DataFrame({"t": pd.to_datetime(["2025-09-12", "2025-09-13", "2025-09-14"]), "mark": [0.51, 0.98, 1.51]})
    study, free = DATED.replace(parameters={"rho": 0}), {"k": bounds(0.1, 10)}
    rie.fit(study, data, **TIMED, free=free, progress=False).save(tmp_path / "f.nc")
    later = pd.DataFrame({"t": ["2025-09-14 12:00"]})
    assert rie.open_fit(tmp_path / "f.nc").predict(later).q_fit.item() == pytest.approx(1.75, abs=0.01)


def test_tables_past_the_limits_are_refused(read, monkeypatch):
    monkeypatch.setattr(samples, "MAX_ROWS", 5)
    with pytest.raises(rie.StudyError, match="over the limit of 5 lines"):
        read("dose,mark" + " / 1,1" * 6)
    with pytest.raises(rie.StudyError, match="6 rows once stacked"):
        read("dose,a,b" + " / 1,1,1" * 3, measured={"scar": ["a", "b"]})
    monkeypatch.setattr(files, "MAX_CELLS", 9)
    with pytest.raises(rie.StudyError, match="9 cells"):
        read("dose,mark" + "," * 10)
