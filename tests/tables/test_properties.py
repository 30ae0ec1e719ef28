"""Any supported layout reads back, no input raises anything but a StudyError, and the cost is linear."""

import time
import tracemalloc
import warnings
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import accumulate
from unittest.mock import patch

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from rie_fast.errors import StudyError
from rie_fast.tables import plain, read, sheets
from rie_fast.tables.read import read_cases, read_record

pytestmark = pytest.mark.filterwarnings("ignore::rie_fast.TableWarning", "error::RuntimeWarning")
MANY = settings(max_examples=8 * settings().max_examples, phases=[Phase.generate])

START = datetime(2024, 1, 13, 23, 30)
CLOCKS = {
    "number": str,
    "iso": lambda s: (START + timedelta(seconds=s)).isoformat(),
    "zoned": lambda s: (START + timedelta(seconds=s, hours=s % 2)).isoformat() + f"+0{s % 2}:00",
    "dotted": lambda s: f"{START + timedelta(seconds=s):%d.%m.%Y %H:%M:%S}",
    "american": lambda s: f"{START + timedelta(seconds=s):%m/%d/%Y %I:%M:%S %p}",
    "elapsed": lambda s: f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}",
}
FLOATS = st.floats(allow_nan=False, allow_infinity=False)


@MANY
@given(st.data())
def test_a_record_reads_back_as_written(tmp_path, data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    S = [
        *data.draw(st.lists(FLOATS, min_size=1, max_size=1)),
        *data.draw(st.lists(FLOATS | st.none(), max_size=20)),
        0.5,
    ]
    t = [0, *accumulate(data.draw(st.lists(st.integers(1, 10**5), min_size=len(S) - 1, max_size=len(S) - 1)))]
    delimiter, mark, clock, quoted = pick(*",;\t| "), pick(*".,"), CLOCKS[pick(*CLOCKS)], pick(False, True)
    order, missing = data.draw(st.permutations(range(3))), pick("NaN", "n/a", *[""] * (delimiter != " "))

    def line(*cells):
        cells = [cells[index] for index in order]
        return delimiter.join(f'"{cell}"' if quoted or delimiter in cell else cell for cell in cells)

    headed = pick(True, True, False)
    lines = pick([], ["Logger µ7", ""], ["# exported"]).copy()
    lines += [line("t", "S", "note"), *pick([], [line("sec", "mM", "text")])] if headed else []
    for when, value in zip(t, S, strict=True):
        lines += [line(clock(when), missing if value is None else repr(value).replace(".", mark), pick("ok", "a, b"))]
        lines += pick([], [], [], [""], ["# remark"])
    lines += pick([], ["!!!!"], ["", line("x", "y", "z"), line("1", "2", "3")])
    path = tmp_path / "record.txt"
    path.write_bytes(pick("\n", "\r\n", "\r").join(lines).encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))

    keys = {} if headed else {"time": order.index(0) + 1, "stimulus": order.index(1) + 1}
    with patch.object(sheets, "_BLOCK_CHARACTERS", pick(1, 60, 2**16)):
        found = read_record(path, **keys)
    written = [pair for pair in zip(t, S, strict=True) if pair[1] is not None]
    assert list(zip(found.t, found.S, strict=True)) == written


@given(st.lists(st.tuples(st.floats(-1e9, 1e9), st.integers(-9, 9)), min_size=1), st.sampled_from(["xlsx", *",;\t "]))
def test_cases_read_back_as_written(tmp_path, rows, form):
    rows, path = [(0.5, 1), *((float(f"{rho:.12g}"), k) for rho, k in rows)], tmp_path / "cases"
    if form == "xlsx":
        book = Workbook()
        for row in [("rho", "k"), *rows]:
            book.active.append(row)
        book.save(path)
    else:
        path.write_text("\n".join(form.join(map(str, row)) for row in [("rho", "k"), *rows]))
    assert list(zip(*read_cases(path, ["k", "rho"]).values(), strict=True)) == rows


KEYS = [
    {},
    {"time": 1, "stimulus": 2},
    {"time": [1, 2], "stimulus": 3},
    {"time": ["t", 3]},
    {"every": 0.1},
    {"every": 1, "stimulus": 1},
    {"time_format": "%M:%S"},
    {"time_format": "%d/%m/%y"},
]
WORDS = """t S 0 1 -2 1.5 1,234 1e308 -1e308 1e999 NaN # #N/A " - Total 1:30 23:59:00 0:00:01 01/02/24 02.02.24 2024-01
2024-01-01T00:00:00 2024-01-01T25:00:00Z 20240101T0000 PM +01:00 ٣ µ sep= 0000-00-00"""
CELLS = st.lists(st.sampled_from([*WORDS.split(), " ", ";", "\t"]), max_size=2).map("".join)
ROWS = st.lists(st.lists(CELLS, max_size=4).map(",".join), max_size=6).map("\n".join)


def read_every_way(path):
    for keys in KEYS:
        with suppress(StudyError):
            t, S = read_record(path, **keys)
            assert len(t) == len(S) > 1
            assert (t[1:] > t[:-1]).all()
    with suppress(StudyError):
        assert read_cases(path, ["t", "S"])


@MANY
@given(st.sampled_from([b"", b"t,S\n", b"t,S,x\n0,1\n", b"t S\n", b"PK\x03\x04"]), st.binary() | ROWS.map(str.encode))
def test_any_bytes_give_a_table_or_a_study_error(tmp_path, head, rest):
    (tmp_path / "any").write_bytes(head + rest)
    read_every_way(tmp_path / "any")


@given(st.lists(st.tuples(st.integers(0, 4000), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_workbook_gives_a_table_or_a_study_error(workbook, changes):
    path = workbook([["t", "S"], [0, 1], [1, 2]])
    data = bytearray(path.read_bytes())
    for place, byte in changes:
        data[place] = byte
    path.write_bytes(data)
    with suppress(StudyError):
        assert read_record(path).S.tolist() == [1, 2]


def outcome(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = [values.tolist() for values in read_record(path)]
        except StudyError as error:
            found = str(error)
    return found, [str(warning.message) for warning in caught]


@MANY
@given(st.sampled_from(",;\t"), st.sampled_from(".,"), st.sampled_from(["number", "iso"]), st.integers(0, 23), CELLS)
def test_the_quick_way_agrees_with_the_careful_one(save, delimiter, mark, clock, place, odd):
    """One cell of a plain table is replaced."""
    cells = [cell for i in range(8) for cell in ("a", CLOCKS[clock](i), f"{i}{mark}25" if i % 2 else "7")]
    cells[place] = odd
    path = save(
        "".join(delimiter.join(row) + "\n" for row in [("id", "t", "S"), *zip(*[iter(cells)] * 3, strict=True)])
    )
    careful = outcome(path)
    with patch.object(plain, "SHORTEST", path.stat().st_size - 2):
        assert outcome(path) == careful


@pytest.mark.parametrize(("delimiter", "mark", "clock"), [(",", ".", "iso"), (";", ",", "number")])
def test_a_long_plain_record_goes_the_quick_way(save, delimiter, mark, clock):
    rows = (f"{CLOCKS[clock](i)}{delimiter}{i}{mark}1\n" for i in range(30_000))
    path = save(f"t{delimiter}S\n" + "".join(rows))
    with patch.object(read, "Body", None):
        assert outcome(path) == ([[*range(30_000)], [float(f"{i}.1") for i in range(30_000)]], [])


@pytest.mark.parametrize(("last", "message"), [("1.000", "is ambiguous"), ("inf", "not a finite"), ("1;2", "3 cells")])
def test_the_last_row_of_a_long_record_is_checked_too(save, last, message):
    with pytest.raises(StudyError, match=f"line 40002: .*{message}"):
        read_record(save("t;S\n" + "".join(f"{i};999\n" for i in range(40_000)) + f"40000;{last}"))


SHAPES = {
    "rows": lambda n: "t,S\n" + "".join(f"{i},0.5\n" for i in range(n)),
    "gaps": lambda n: "t,S\n" + "".join(f"{i},{'1' * (i % 2)}\n\n" for i in range(n)),
    "wide and short rows": lambda n: "t,S" + ",x" * (n // 4) + "\n" + "".join(f"{i},1\n" for i in range(n)),
    "long cell": lambda n: "t,S\n0:00:00,1\n0:00:01" + " " * n + "1,1\n",
    "footer": lambda n: "t,S\n0,1\n1,2\n" + "end,\n" * n,
    "quotes": lambda n: "t,S\n" + '"1\n",1\n' * n,
}


@pytest.mark.parametrize("shape", SHAPES)
def test_time_and_memory_are_linear(save, shape):
    def cost(size):
        path, began = save(SHAPES[shape](size)), time.process_time()
        tracemalloc.start()
        with suppress(StudyError):
            read_record(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return time.process_time() - began, peak

    small, large = cost(1000), cost(8000)  # eight times the size, so a square would be 64 times the cost
    assert large[0] < 20 * small[0] + 0.05
    assert large[1] < 20 * small[1]
