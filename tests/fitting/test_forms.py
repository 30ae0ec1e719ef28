"""One table, saved in every layout, separator, encoding and kind of file, gives the same readings."""

import csv
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from rie_fast.fitting import run
from tests.fitting.support import ARGUMENTS, RAMP, bounds

LABELS = {"utf-8": "Δ TET2", "utf-16": "对照", "utf-8-sig": "µ", "cp1252": "témoin", "cp1251": "линия", "gbk": "对照"}
LAYOUTS = ["long", "long, with summaries", "titles", "titles over names", "side by side"]
KINDS = [",", ";", "\t", "|", "xlsx", "frame"]


def laid_out(layout, lines, doses, marks):
    """The header's rows and the others. `marks` is over lines, replicates and doses, and NaN where there is none."""
    repeats = marks.shape[1]
    if layout.startswith("long"):
        rows = []
        for line, own in zip(lines, marks, strict=True):
            rows += [[f"r{r}", line, dose, own[r, d]] for r in range(repeats) for d, dose in enumerate(doses)]
            rows += [[word, line, 1.0, 0.5] for word in ("Mean", "SD") if "summaries" in layout]
        return [["sample", "line", "dose", "mark"]], rows
    if layout == "side by side":
        titles = [cell for line in lines for cell in (line, *[""] * repeats)]
        rows = [[cell for own in marks for cell in (dose, *own[:, d])] for d, dose in enumerate(doses)]
        return [titles, ["dose", *["mark"] * repeats] * len(lines)], rows
    titles = [cell for line in lines for cell in (line, *[""] * (repeats - 1))]
    rows = [[dose, *marks[:, :, d].ravel()] for d, dose in enumerate(doses)]
    names = ["dose", *[f"rep {r}" for r in range(repeats)] * len(lines)]
    return [["dose", *titles]] if layout == "titles" else [["", *titles], names], rows


def saved(kind, head, rows, encoding, path):
    if kind == "frame":
        if len(head) == 1:
            return pd.DataFrame(rows, columns=head[0])
        return pd.DataFrame(
            rows, columns=pd.MultiIndex.from_arrays([pd.Series(head[0]).replace("", None).ffill(), head[1]])
        )
    rows = [["Plate 7"], [], *head, *([None if cell != cell else cell for cell in row] for row in rows)]
    if kind == "xlsx":
        book = Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return path
    comma = kind == ";"
    cells = [[str(c).replace(".", ",") if comma and isinstance(c, float) else c for c in row] for row in rows]
    csv.writer(text := io.StringIO(), delimiter=kind).writerows(cells)
    path.write_bytes(text.getvalue().encode(encoding))
    return path


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("layout", LAYOUTS)
@given(seed=st.integers(0, 2**32 - 1), encoding=st.sampled_from(list(LABELS)))
def test_every_form_gives_the_same_readings_and_accounts_for_every_row(tmp_path_factory, layout, kind, seed, encoding):
    rng = np.random.default_rng(seed)
    lines, doses = [LABELS[encoding], "wild type", "#4"][: rng.integers(1, 4)], (1 + np.arange(rng.integers(3, 7))) / 4
    marks = rng.normal(1, 1, (len(lines), rng.integers(2, 5), len(doses))).round(4)
    marks[:, :, 1:][rng.random(marks[:, :, 1:].shape) < 0.2] = np.nan
    head, rows = laid_out(layout, lines, doses, marks)
    keys = {"data": saved(kind, head, rows, encoding, tmp_path_factory.getbasetemp() / "form"), "encoding": encoding}
    keys |= {"where": {"dose": {"upper": 1}}, "free": {"k": bounds(1, 2, by="line")}}
    keys |= {} if layout.startswith("long") else {"melt": {"columns": lines, "into": "mark", "label": "line"}}
    with warnings.catch_warnings(action="ignore"):
        data = run.pose(RAMP, ARGUMENTS | keys).data

    wanted = [(lines[i], doses[d], mark) for (i, _, d), mark in np.ndenumerate(marks) if mark == mark and doses[d] <= 1]
    assert sorted(data.rows[["line", "dose", "mark"]].itertuples(index=False, name=None)) == sorted(wanted)
    used, total = map(int, re.search(r"used (\d+) of (\d+) rows", data.remarks[0]).groups())
    left_out = sum(map(int, re.findall(r"(?:Left out: |\); )(\d+) ", data.remarks[0])))
    assert (used, used + left_out, total) == (
        len(wanted),
        total,
        len(rows) if layout.startswith("long") else marks.size,
    )
