from datetime import datetime, time, timedelta

import numpy as np
import pytest

from rie_fast.errors import StudyError
from rie_fast.tables import files as tables
from rie_fast.tables.read import read_cases, read_record

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["rho", "k", "S_max", "T"]


def record(path, **columns):
    return [values.tolist() for values in read_record(path, **columns)]


def cases(path, names=NAMES):
    return [(name, values.tolist()) for name, values in read_cases(path, names).items()]


def timed(cells):
    return "t;S\n" + "".join(f"{cell};1\n" for cell in cells)


@pytest.mark.parametrize(
    "text",
    [
        "t,S\n2,-0.1\n1500.5,1.125\n",
        "t;S\r\n2;-0,1\r\n1500,5;1,125",
        "t\tS\r2\t-0,1\r1.500,5\t1,125\r",
        't,S\n"2","-0,1"\n"1500,5","1,125"\n',
        't,S\n2,−0.1\n"1,500.5",1.125\n',
        "t;S\n2;-1E-1\n1\u202f500,5;1,125\n",
        "sep=|\nt|S\n2|-0.1\n1500.5|1.125\n",
        '"Run 3, t, day 2\n# columns: t, S\n# t, S\nrate,5\n\nt,S\n\n2,-0.1\n,\n# gap\n1500.5,1.125\n',
        "# t,S\n2,-0.1\n#3,7\n1500.5,1.125\n",
        " s , T \n -0.1 , 2 \n 1.125 , 1500.5 \n",
        "T,t,s,S\n37,2,0,-0.1\n37,1500.5,0,1.125\n",
        'id,t,S,"a\nnote"\n#1,2,-0.1,"one, two\nthree"\n#2,1500.5,1.125\n',
        "t,S\n2,-0.1,\n1500.5,1.125,,\n",
        ",t,S,\n0,2,-0.1,start\n1,1500.5,1.125,\n",
    ],
)
def test_record_forms(save, text):
    assert record(save(text)) == [[2, 1500.5], [-0.1, 1.125]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_named_columns_in_any_encoding(save, encoding):
    path = save("Time (s);O2 µM\n0;1\n1;2\n", encoding)
    assert record(path, time="time(s)", stimulus="O2 µM") == [[0, 1], [1, 2]]


@pytest.mark.parametrize("mark", ".,")
def test_floats_round_trip_exactly(save, mark):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=3000) * 10.0 ** rng.integers(-300, 300, 3000)).tolist()
    text = "t;S\n" + "".join(f"{row};{value!r}\n" for row, value in enumerate(values))
    assert record(save(text.replace(".", mark)))[1] == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("title\r\n\r\nt,S\r\n0,1\r\n\r\n,2\r\n", "line 6: the value in column 't' is missing"),
        ('t,S,note\n0,1,"a\nb"\n,2\n', "line 4: the value in column 't' is missing"),
        ("t,S\n0,1\n1,inf\n", "line 3: 'inf' .* not a finite number"),
        ("t,S\n0,1\n1,1_0\n", "line 3: '1_0' .* not a finite number"),
        ("t,S\n0,1\n1,1e999\n", "line 3: .* too large"),
        ("t,S\n0,1\n#N/A,2\n2,3\n", "line 3: '#N/A'"),
        ("t,S\n0,1\n2,1\n1,1\n", "line 4: '1' .* runs backwards from '2' on line 3"),
        ("t,S\n0,1\n0.0,2\n", "line 3: .* repeats"),
        ("t;S\n0;1,234\n1;2\n", "line 2: '1,234' .* ambiguous"),
        ("t\tS\n0\t1\n1\t1.234\n", "line 3: '1.234' .* ambiguous"),
        ('t,S\n0,"1,234"\n1,2\n', "line 2: '1,234' .* ambiguous"),
        ("t;S\n0;0,5\n1;1.234\n", "line 3: '1.234' .* ambiguous"),
        ("t;S\n0;0,5\n1;0.7\n", "line 3: '0.7' .* decimal mark"),
        ("t,S\n0,1\n1,2,5\n", "line 3: the row has 3 cells"),
        ("t,S,\n0,1,\n1,2,5\n", "line 3: the row has 3 cells"),
        ("t,S,note\n0,1,a\n1,2,5,\n", "line 3: the row has 4 cells"),
        ('t,S,note\n0,1,a\n1,2,"\n2,3,"\n3,4,b\n', "line 3: a quotation mark"),
        ("id,t,S\n1,0,1\n#2,1,2\n3,2,3\n", "line 3: the '#' may start a comment"),
        ("t,S,S\n0,1,2\n1,2,3\n", "line 1: columns 2 and 3 both match 'S'"),
        ("title\ntime,S\n0,1\n1,2\n", "line 2: there is no column 't' among 'time', 'S'"),
        ("t,S\n0,1\n", "at least two rows"),
        ("0,1\n1,2\n", "no header"),
        ("", "no header"),
        ("day,t,S\n2024-01-01,08:00:00,1\n2024-01-02,09:00:00,2\n", "dates in column 'day' change"),
    ],
)
def test_record_refusals(save, text, message):
    with pytest.raises(StudyError, match=rf"data\.csv.*{message}"):
        read_record(save(text))


def test_thousands_decided_by_another_column_are_announced(save):
    with pytest.warns(UserWarning, match=r"line 3: '1\.500' in column 't' is read as 1500"):
        assert record(save("t;S\n0;0,5\n1.500;2\n")) == [[0, 1500], [0.5, 2]]


def test_dates_that_lost_their_format_are_announced(save):
    with pytest.warns(UserWarning, match="count of days"):
        assert record(save(timed(["45302.5", "45303"])))[0] == [45302.5, 45303]


@pytest.mark.parametrize(
    ("first", "second", "elapsed"),
    [
        ("2024-02-28", "2024-03-01", 172_800),
        ("2024-01-31T23:59:59.9", "2024-02-01", 0.1),
        ("20240131T235900", "20240201T000000", 60),
        ("2024-03-31T01:30:00+01:00", "2024-03-31T03:30:00+02:00", 3600),
        ("2024-01-01 12:00Z", "2024-01-01 09:00-0330", 1800),
        ("2024-01-01 12:00 CET", "2024-01-01 12:01 CET", 60),
        ("13.02.2024 00:00:00,25", "14.02.2024 00:00:01", 86_400.75),
        ("12/01/2024", "13/01/2024", 86_400),
        ("13/02/24", "14/02/24", 86_400),
        ("1/12/24 11:30 PM", "1/13/24 12:30 AM", 3600),
        ("01/02/2024 10:00", "01/02/2024 11:00", 3600),
        ("31-Jan-2024", "1-Feb-2024", 86_400),
        ("Wednesday, January 31, 2024", "Thursday, February 1, 2024", 86_400),
        ("0:00:30", "100:00:00", 359_970),
        ("11:30 AM", "12:30 PM", 3600),
        ("00:01.5", "01:00.0", 58.5),
        ("0 days 23:00:00", "1 days 01:00:00", 7200),
    ],
)
def test_times(save, first, second, elapsed):
    assert record(save(timed([first, second])))[0] == [0, elapsed]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "02/02/2024"], "line 3: .* ambiguous"),
        (["24/02/13", "24/02/14"], "line 3: .* ambiguous"),
        (["13/01/2024", "01/14/2024"], "line 3: .* not in the form"),
        (["2024-02-28 10:00", "2024-02-30 10:00"], "line 3: .* not a valid date"),
        (["2024-01-01 10:00:00Z", "2024-01-01 11:00:00"], "line 3: .* cannot be compared"),
        (["10:30", "10:45"], "line 2: .* ambiguous"),
        (["12:59:00", "01:01:00"], "line 3: .* runs backwards .* add the date"),
        (["2024-01-01 10:00Z", "2024-01-01 11:00"], "line 3: .* cannot be compared"),
        (["2024-03-31 01:00 CET", "2024-03-31 03:00 CEST"], "line 3: .* cannot be compared"),
        (["2024-01-01", "5"], "line 3: .* not a date or time"),
        (["2024-01-01", ""], "line 3: .* missing"),
    ],
)
def test_time_refusals(save, cells, message):
    with pytest.raises(StudyError, match=message):
        read_record(save(timed(cells)))


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (1.125, 2.375, [1.125, 2.375]),
        (datetime(2024, 1, 2), datetime(2024, 1, 3, 0, 0, 1, 500_000), [0, 86_401.5]),
        (time(8), time(8, 30), [0, 1800]),
        (timedelta(hours=1), timedelta(hours=49), [0, 172_800]),
    ],
)
def test_workbook(workbook, first, second, expected):
    path = workbook([["Notes"]], [["Run 3"], [], ["t", " s"], [first, 1.234], [], [second, "0,5"]])
    assert record(path) == [expected, [1.234, 0.5]]


@pytest.mark.parametrize(
    ("row", "message"),
    [([None, 1], "missing"), ([1, True], "not a finite"), (["=A2+1", "=B2"], "never calculated")],
)
def test_workbook_refusals(workbook, row, message):
    with pytest.raises(StudyError, match=f"sheet 'Sheet1', line 4: .*{message}"):
        read_record(workbook([["t", "S"], [0, 1], [], row, [2, 3]]))


def test_two_sheets_with_a_record(workbook):
    rows = [["t", "S"], [0, 1], [1, 2]]
    with pytest.raises(StudyError, match=r"'Sheet1' and .*'Sheet2' both"):
        read_record(workbook(rows, rows))


def test_oversized_and_damaged_workbook(workbook, monkeypatch):
    path = workbook([["t", "S"], *([row, 1] for row in range(500))])
    monkeypatch.setattr(tables, "MAX_BYTES", path.stat().st_size)
    with pytest.raises(StudyError, match="unpacks to"):
        read_record(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(StudyError, match="not a readable"):
        read_record(path)


@pytest.mark.parametrize(
    "text",
    [
        "S_max,rho\n5,0.1\n2,0.25\n",
        "id;s max;RHO;note\na;5;0,1;x\nb;2;0,25;\n",
        "Scan of S_max, rho\n\nS_max,rho\n5,0.1\n2,0.25\n",
        "T,37\nk,2\n\nS_max,rho\n5,0.1\n2,0.25\n",
    ],
)
def test_cases_forms(save, text):
    assert cases(save(text)) == [("S_max", [5, 2]), ("rho", [0.1, 0.25])]


def test_one_column_of_decimal_commas(save):
    assert cases(save("rho\n0,1\n1,25\n")) == [("rho", [0.1, 1.25])]


def test_names_that_differ_only_in_case(save):
    assert cases(save("t,T\n1,2\n"), ["T", "t"]) == [("t", [1]), ("T", [2])]
    with pytest.raises(StudyError, match="could be 'km' or 'Km'"):
        read_cases(save("KM\n1\n"), ["km", "Km"])


def test_ignored_numeric_columns_get_one_warning(save):
    with pytest.warns(UserWarning, match="ignored: 'row', 'q_max', 'rho2'") as caught:
        assert cases(save("row,rho,q_max,note,rho2\n1,0.1,2,a,3\n")) == [("rho", [0.1])]
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k,roh\n1,2\n", "line 1: column 'roh' .* Did you mean 'rho'"),
        ("k,S_mx\n1,2\n", "Did you mean 'S_max'"),
        ("rho,T (s)\n1,2\n", "Did you mean 'T'"),
        ("roh\n1\n", "no column .* Did you mean 'rho'"),
        ("x,y\n1,2\n", "no column among 'x', 'y'"),
        ("Rho,RHO\n1,2\n", "both match 'rho'"),
        ("rho,k\n", "no cases"),
        # The first two lines are a table too, which must not be dropped for the second.
        ("Scan of S_max, rho\nT,37\n\nS_max,rho\n5,0.1\n", "line 4: 'rho' in column 'rho'"),
        ("rho,k\n1,2\n,3\n", "line 3: the value in column 'rho' is missing"),
        ("T,dose\nK,mM\n300,1\n", "line 2: 'K' in column 'T'"),
        ("id,rho\na,1\nb,2\nTotal,3\n", "line 4: 'Total' .* summary"),
    ],
)
def test_cases_refusals(save, text, message):
    with pytest.raises(StudyError, match=message):
        read_cases(save(text), NAMES)
