"""One core: how the time and the memory that a table takes to read grow with its rows."""

import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd
import psutil

from benchmarks.grids import TINY
from benchmarks.timing import Row
from rie_fast.fitting.intake import read_data
from rie_fast.fitting.settings import read_settings

READINGS = 100 if TINY else 100_000  # and ten times as many
KEYS = {"measured": {"scar": "mark"}, "conditions": {"S_max": "dose"}, "where": {"dose": {"lower": 0}}}
KEYS |= {"free": {"k": {"lower": 1, "upper": 2, "by": "line"}}}
MELT = {"melt": {"columns": list("ABCD"), "into": "mark", "label": "line"}}


def _write(path: Path, readings: int, wide: bool) -> None:
    rng, rows = np.random.default_rng(0), readings // (4 if wide else 1)
    table = pd.DataFrame({"dose": rng.integers(0, 50, rows) / 10})
    marks = {name: rng.random(rows).round(5) for name in (list("ABCD") if wide else ["mark"])}
    table = table.assign(**marks, **({} if wide else {"line": rng.choice(list("ABCD"), rows)}))
    if path.suffix == ".csv":
        return table.to_csv(path, index=False)
    table[:1].to_excel(small := path.with_suffix(".small.xlsx"), index=False)  # openpyxl would take minutes for all

    def cell(value: object) -> str:
        return f'<c t="str"><v>{value}</v></c>' if isinstance(value, str) else f"<c><v>{value}</v></c>"

    xml = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in table[1:].itertuples(index=False))
    with ZipFile(small) as old, ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).decode().replace("</sheetData>", f"{xml}</sheetData>"))


def _read(path: Path, wide: bool) -> tuple[float, float]:
    """The shorter of two times, and the most memory that it adds. It needs a fresh process."""
    import resource

    settings, before, times = read_settings(KEYS | (MELT if wide else {})), psutil.Process().memory_info().rss, []
    for _ in range(2):
        began = time.perf_counter()
        read_data(path, settings, Path())
        times.append(time.perf_counter() - began)
    return min(times), max(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before, 1)


def tables() -> Iterator[Row]:
    cases = ("a long CSV file", "t.csv", False), ("a wide CSV file", "t.csv", True), ("a workbook", "t.xlsx", False)
    for case, name, wide in cases[-1 if TINY else 0 :]:
        found = []
        for readings in (READINGS, 10 * READINGS):
            with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("forkserver")) as pool:
                _write(path := Path(folder, name), readings, wide)
                found.append(pool.submit(_read, path, wide).result())
        (short, small), (long, large) = found
        case = f"{case} of {10 * READINGS:,} readings"
        yield Row(case, "the time of a tenth", long / short, at_most=12, detail=f"{long:.3g} s against {short:.3g} s")
        detail = f"{large / 1e6:.0f} MB against {small / 1e6:.0f} MB"
        yield Row(case, "the memory of a tenth", large / small, at_most=12, detail=detail)


SECTIONS = (tables,)
