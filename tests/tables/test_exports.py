"""Records as instruments save them, read through a study. In these tables ⏎ ends a line."""

import re
import warnings
from datetime import datetime, time, timedelta
from zipfile import ZipFile
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import rie_fast as rie
from tests.storage.support import command

pytestmark = pytest.mark.filterwarnings("error")


def read(protocol, said=None):
    """The record's t and S. There must be one warning that matches `said`, or else none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        record = rie.Study("quadratic", protocol=protocol).replace(steps=10).system.protocol
    assert [warning.category for warning in caught] == [rie.TableWarning] * bool(said), [w.message for w in caught]
    assert not said or re.search(said, str(caught[0].message))
    return record.t.tolist(), record.S.tolist()


@pytest.fixture
def export(save):
    return lambda text, said=None, **keys: read({"file": save(text.replace("⏎", "\n")), **keys}, said)


def timed(cells):
    return "t;S⏎" + "".join(f"{cell};1⏎" for cell in cells.split("|"))


@pytest.mark.parametrize(
    ("cells", "keys", "t", "said"),
    [
        ("03.05.24 23:45:00|03.06.24 00:00:00|03.06.24 00:15:00", {}, [0, 900, 1800], "month first"),
        ("03/05/24 23:45:00|03/06/24 00:00:00|03/06/24 00:15:01", {}, [0, 900, 1801], "month first"),
        ("05/03/2024 23:45|06/03/2024 00:00|06/03/2024 00:15", {}, [0, 900, 1800], "day first"),
        ("05.03.24 23:45:00|06.03.24 00:00:00|06.03.24 00:15:00", {}, [0, 900, 1800], None),
        ("11/01/2023|12/01/2023|01/01/2024", {"time_unit": "d"}, [0, 30, 61], "month first"),
        ("01.02.2024|02.02.2024|03.02.2024", {"time_unit": "d"}, [0, 1, 2], "day first, as is usual"),
        ("01.02.2024|02.02.2024|05.02.2024", {"time_unit": "days"}, [0, 1, 4], "day first, as is usual"),
        ("03.12.2024|03.13.2024", {"time_unit": "h"}, [0, 24], "no other order"),
        ("2024-01|2024-02|2024-03", {"time_unit": "d"}, [0, 31, 60], None),
        ("Dec 2023|Jan 2024", {"time_unit": "d"}, [0, 31], None),
        ("23:59:00|00:01:00|00:03:00", {}, [0, 120, 240], "line 3: .* next day"),
        ("4:00 PM|12:00 AM|8:00 AM|4:00 PM|12:00 AM", {"time_unit": "h"}, [0, 8, 16, 24, 32], "next day"),
        ("0:00:00|23:00:00|25:30:00", {"time_unit": "min"}, [0, 1380, 1530], None),
        ("01/02/2024|02/02/2024", {"time_format": "%m/%d/%Y", "time_unit": "d"}, [0, 31], None),
        ("20240131|20240201", {"time_format": "%Y%m%d"}, [0, 86_400], None),
        ("10:30|25:45", {"time_format": "%H:%M"}, [0, 54_900], None),
        ("10:30|75:45", {"time_format": "%M:%S"}, [0, 3915], None),
        ("23h30|00h15", {"time_format": "%Hh%M"}, [0, 2700], "next day"),
    ],
)
def test_times(export, cells, keys, t, said):
    assert export(timed(cells), said, **keys)[0] == t


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        ("t,S,event⏎0,1,⏎60,2,⏎75,,stop", {}, r"1 row .* line 4\). .* no gap"),
        ("t,S⏎0,1⏎10,NaN⏎20,n/a⏎60,2", {}, "2 rows .* longest gap.* is 60,"),
        ("t,A,S⏎0,5,1⏎60,5,2⏎90,5⏎120,5,⏎150,5,-", {}, "3 rows .* from 0 to 60"),
        ("t,S⏎0,1⏎paused⏎60,2", {}, "1 row"),
        ("t,S⏎s,mM⏎0,1⏎60,2", {}, r"left out line 2 \(taken for units"),
        ("t;S⏎[s];⏎;mean⏎0;1⏎60;2⏎!!!!", {}, "left out lines 2 to 3 .* and line 6"),
        ("t,S⏎0,1⏎60,2⏎Total,3", {}, "left out line 4"),
        ("id,t,S⏎a,0,1⏎b,60,2⏎Total,61,3", {}, "left out line 4"),
        ("t,S⏎0,1⏎60,2⏎⏎Plate 2⏎t,S,x,y⏎70,5,1,1⏎80,6,1,1", {}, "read lines 2 to 3, and left out lines 5 to 8"),
        ("t,S⏎0,1⏎60,2⏎⏎well,mean⏎1,5⏎2,6", {}, "left out lines 5 to 7"),
        ("t,S⏎0,1⏎60,2⏎t,S⏎70,5⏎80,6", {}, "left out lines 4 to 6"),
        ("S,run⏎S,n⏎1,0⏎2,0", {"time": {"every": 60}}, None),
        ("t S⏎0 1⏎60 2", {}, None),
        ("A run of t and S⏎   t     S⏎   0   1.0  ⏎  60 \t 2.0⏎", {}, None),
        ("# t S⏎0 1⏎60 2⏎", {}, None),
        ('t S⏎"2024-01-01 00:00:00" 1⏎"2024-01-01 00:01:00" 2', {}, None),
        ("t|S⏎0|1⏎60|2", {}, None),
        ("t,S,S⏎0,9,1⏎60,9,2", {"stimulus": 3}, None),
        ("0,1⏎60,2", {"time": 1, "stimulus": 2}, None),
        ("Logger 7⏎1,0;0⏎2,0;60", {"time": 2, "stimulus": 1}, None),
        ("0,0 7,5 1,0⏎60,0 7,5 2,0", {"time": 1, "stimulus": 3}, None),
        ("Serial,7⏎a,a⏎0,1⏎60,2", {"time": 1, "stimulus": 2}, None),
        ("Date,Time,S⏎2024-01-31,23:59:30,1⏎2024-02-01,00:00:30,2", {"time": ["Date", "Time"]}, None),
        ("Date,Time,S⏎1/31/24,11:59 PM,1⏎2/1/24,12:00 AM,2", {"time": ["Time", "Date"]}, None),
        ("2024-01-31 23:59:30 1⏎2024-02-01 00:00:30 2", {"time": [1, 2], "stimulus": 3}, None),
        ("S⏎1⏎2", {"time": {"every": 60}}, None),
        ("1⏎2", {"time": {"every": 60}, "stimulus": 1}, None),
        ("1,0⏎2,0", {"time": {"every": 60}, "stimulus": 1, "decimal": ","}, None),
        ("Serial,7⏎Rate,60⏎n,x⏎a,1⏎b,2", {"time": {"every": 60}, "stimulus": 2}, "line 1: .* settings"),
        ("S⏎1⏎⏎NaN⏎2", {"time": {"every": 20}}, "2 rows .* is 60"),
        ("t;S⏎0;1,000⏎60;2,000", {"decimal": ","}, None),
        ('Plot: x⏎#,"When, GMT+02:00",S⏎1,0,1⏎2,60,2', {"time": "When, GMT+02:00"}, None),
    ],
)
def test_layouts(export, text, keys, said):
    assert export(text, said, **keys) == ([0, 60], [1, 2])


def test_a_late_channel_keeps_the_clock_of_the_file(export):
    assert export("t,S⏎10:00:00,⏎10:01:00,1⏎10:02:00,2", "from 60 to 120 s")[0] == [60, 120]


def test_even_times_are_the_numbers_that_one_would_type(export):
    assert export("S⏎1⏎2⏎3⏎4", time={"every": 0.1})[0] == [0, 0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (timed("01/02/2024|02/02/2024|03/02/2024"), {}, "ambiguous.*time_format"),
        (timed("01/02/2024|02/02/2024|04/02/2024"), {}, "ambiguous.*time_format"),
        (timed("10:30|10:45"), {}, "ambiguous.*time_format"),
        (timed("12:59:00|13:00:00|0:00:00"), {}, "line 4: .* backwards"),
        (timed("01/02/2024|02/02/2024"), {"time_format": "%d/%m/%y"}, "line 2: .* does not fit time_format"),
        (timed("01/02/2024|02/02/2024"), {"time_format": "mixed"}, "cannot be used"),
        (timed("0|1"), {"time_unit": "h"}, "plain numbers"),
        (timed("0|1"), {"time_unit": "hourz"}, "Did you mean 'hour"),
        (timed("0|1"), {"sheet": "A"}, "no sheets"),
        (timed("0|1"), {"stimulus": 0}, "position from 1"),
        (timed("0|1"), {"stimulus": True}, "position from 1"),
        (timed("0|1"), {"stimulus": 1}, "both column 1"),
        (timed("0|1"), {"stimulus": 3}, "no column 3"),
        (timed("0|1"), {"time": {"every": 0}}, "^protocol.time.every is 0"),
        ("t,S⏎0,1⏎1,2⏎2,#DIV/0!", {}, "line 4: '#DIV/0!'"),
        ("t,S⏎0,about 2⏎1,2⏎2,3", {}, "line 2: 'about 2'"),
        ("t,S⏎0,1⏎1,2⏎about 3,2", {}, "line 4: 'about 3'"),
        ("t,S⏎0,1⏎1,2⏎sensor,error⏎3,4", {}, "line 4: 'error'"),
        ('t,S⏎0,1⏎1,2⏎",3⏎3,4⏎4,5', {}, "line 4: a quotation mark"),
        (timed("0 days 01:00:00|2024-01-01"), {}, "cannot be compared"),
        ("t,S⏎0,1⏎1,2⏎two,3⏎3,4", {}, "line 4: 'two'"),
        ("S⏎1⏎2⏎high⏎3", {"time": {"every": 1}}, "line 4: 'high'"),
        ("a,S⏎0,1⏎,⏎0,2⏎0,3", {"time": {"every": 1}}, "line 3: the empty row"),
        ("1,5⏎2,5", {"time": {"every": 1}, "stimulus": 1}, "decimal = "),
        ("t A S B⏎0 1 2 3⏎1 2 3⏎2 1 2 3", {}, "line 3: .* Spaces cannot show"),
        ("t,S,S⏎0,1,2⏎1,2,3", {}, "that you mean, 2 or 3"),
        ("0,1⏎1,2", {}, "give their positions"),
        ("S⏎1⏎2", {}, "every = 1"),
        ("Date,t,S⏎2024-01-01,08:00:00,1⏎2024-01-02,09:00:00,2", {}, r'time = \["Date", "t"\]'),
        ("D,T,S⏎2024-01-01,08:00:00,1⏎2024-01-02,,2", {"time": ["D", "T"]}, "line 3: "),
        ('Plot Title: 7⏎"#","When, GMT+02:00",Temp⏎1,01/13/24 10:00:00,5⏎', {}, "line 2: .* 'When, GMT.02:00', 'Temp'"),
        ("Run, one, two, three⏎when,O2⏎s,mM⏎0,1⏎1,2", {"stimulus": "O2"}, "line 2: .* among 'when', 'O2'"),
    ],
)
def test_refusals(export, text, keys, message):
    with pytest.raises(rie.StudyError, match=message):
        export(text, **keys)


@pytest.mark.parametrize(
    ("time_format", "days"),
    [("d hh:mm", [1, 62]), ("d hh:mm", [0.5, 59, 60, 61]), ("h:mm:ss", [0, 0.5, 1.25]), ("[h]:mm:ss", [0, 1.5, 70])],
)
def test_elapsed_days_in_a_workbook(workbook, time_format, days):
    path = workbook([["t", "S"], *([day, 1] for day in days)], time_format=time_format)
    assert read({"file": path, "time_unit": "d"})[0] == [day - days[0] for day in days]


def test_sheets_and_a_workbooks_dates(workbook):
    rows = [["D", "T", "S"], [datetime(2024, 1, 2), time(23), 1], [datetime(2024, 1, 3), time(1), 2]]
    keys = {"file": workbook(rows[:2], rows), "time": ["D", "T"]}
    assert read(keys | {"sheet": "Sheet2"}) == read(keys | {"sheet": 3}) == ([0, 7200], [1, 2])
    for more, message in (({}, "sheet = "), ({"sheet": "sheet 2"}, "Did you mean 'Sheet2'")):
        with pytest.raises(rie.StudyError, match=message):
            read(keys | more)


@pytest.mark.parametrize(
    ("flagged", "results", "refused"), [(True, "00", True), (False, "00", False), (True, "04", False)]
)
def test_zeros_that_stand_for_results(workbook, tmp_path, flagged, results, refused):
    source, left = workbook([["t", "S"], [0, "=A2*4"], [1, "=A3*4"]]), iter(results)
    with ZipFile(source) as old, ZipFile(tmp_path / "new.xlsx", "w") as new:
        for name in old.namelist():
            text = re.sub(r"<v ?/>|<v></v>", lambda _: f"<v>{next(left)}</v>", old.read(name).decode())
            new.writestr(name, text if flagged else text.replace('fullCalcOnLoad="1"', ""))
    if refused:
        with pytest.raises(rie.StudyError, match="cell B2 was never calculated"):
            read({"file": tmp_path / "new.xlsx"})
    else:
        assert read({"file": tmp_path / "new.xlsx"})[1] == [int(digit) for digit in results]


HIDDEN = np.ma.masked_equal([1, 9999, 2], 9999)


@pytest.mark.parametrize("S", [HIDDEN, [1, np.nan, 2], pd.Series([1, None, 2], dtype="Int64")])
def test_a_missing_entry_of_an_array_is_skipped(S):
    assert read({"t": [0, 1, 2], "S": S}, r"1 row .*S\[1\]") == ([0, 2], [1, 2])


@pytest.mark.parametrize(
    "keys",
    [
        {"protocol": {"t": HIDDEN[[0, 2, 1]], "S": [1, 2, 3]}},
        {"protocol": {"t": np.ma.array(np.arange(3).astype("M8[D]"), mask=[1, 0, 0]), "S": [1, 2, 3]}},
        {"parameters": {"k": HIDDEN}},
        {"parameters": {"k": list(HIDDEN)}},
        {"steps": HIDDEN},
    ],
)
def test_a_masked_value_that_is_needed_is_refused(keys):
    with pytest.raises(rie.StudyError, match="masked"):
        rie.Study("quadratic", **keys)


SPRING = [datetime(2024, 3, 31, hour, tzinfo=ZoneInfo("Europe/Madrid")) for hour in (1, 3)]


@pytest.mark.parametrize(
    "protocol",
    [
        {"t": SPRING, "S": [1, 2]},
        {"t": pd.Series(SPRING), "S": [1, 2]},
        {"t": [timedelta(hours=1), timedelta(hours=2)], "S": [1, 2]},
        pd.DataFrame({"S": [1, 2], "T": [37, 38]}, pd.DatetimeIndex(SPRING)),
        pd.DataFrame({"t": [0, 3600], "s": [1, 2], "note": ["a", "b"]}).set_index("t"),
    ],
)
def test_frames_and_zones(protocol):
    assert read(protocol) == ([0, 3600], [1, 2])


def test_a_frame_of_cases_is_the_same_study_as_its_file(save):
    frame = pd.DataFrame({"id": ["a", "b"], "Rho": [0.1, 0.2], "k": [1, 2]})
    assert rie.Study("quadratic", cases=frame) == rie.Study(
        "quadratic", cases={"file": save(frame.to_csv(index=False))}
    )
    for bad, message in ((frame.assign(k=[1, None]), "no value in row 1"), (frame.assign(S_mx=1), "mean 'S_max'")):
        with pytest.raises(rie.StudyError, match=message):
            rie.Study("quadratic", cases=bad)


def test_run_shows_what_it_read_from_the_home_folder(save, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(save("t,S\n0:00:00,0\n1:00:00,3\n1:30:00,2\n").parent))
    study = tmp_path / "elsewhere" / "study.toml"
    study.parent.mkdir()
    study.write_text('landscape = "quadratic"\nprotocol = { file = "~/data.csv", time_unit = "h" }')
    shown = command("run", study, "-o", tmp_path / "scan.zarr", "--no-plot").out
    assert "data.csv: a record of 3 rows, t = 0 to 1.5 h, S = 0 to 3" in shown
