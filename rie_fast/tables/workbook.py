"""The sheets of an .xlsx workbook as rows of cells, following ECMA-376, part 1, section 18.

It reads the XML itself. What a user sees depends on hidden rows, merged cells and formulas with their saved results,
and neither openpyxl's streaming reader nor calamine gives all of those.
"""

import io
import posixpath
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils.cell import column_index_from_string, get_column_letter, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from rie_fast.errors import StudyError, suggest
from rie_fast.tables.cells import Stored, StoredPercent, StoredTime, Uncalculated, duration, warn
from rie_fast.tables.sheets import MAX_CELLS, Span, Worksheet

_MAX_ROWS = 2**20  # of a sheet, in the format's own specification
_LONGEST_ELAPSED_DAYS = 10_000  # a larger count under a format with no year is a date, in 1927 or later
_EAST_ASIAN = dict.fromkeys([*range(27, 37), *range(50, 59)], "d h")  # built-in dates and times, by the user's locale
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_ELAPSED = re.compile(r"\[(?:h+|m+|s+)\]")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_TRUE = ("1", "true")


class _Tab(NamedTuple):
    title: str
    part: str  # its file in the archive. A chart has none
    visible: bool


def worksheets(data: bytes, path: Path, max_bytes: int, wanted: str | int | None) -> list[Worksheet]:
    """All the sheets, or the one with the `wanted` name or position."""
    try:
        with ZipFile(io.BytesIO(data)) as archive:
            if (size := sum(member.file_size for member in archive.infolist())) > max_bytes:
                raise StudyError(
                    f"{path} unpacks to {size:,} bytes, over the limit of {max_bytes:,}. "
                    "Save the sheet with the table as CSV."
                )
            if {"content.xml", "xl/workbook.bin"} & set(archive.namelist()):
                raise StudyError(f"{path} is an .ods or .xlsb workbook. Save the table as .xlsx or CSV.")
            book = _Book(archive)
            return [book.sheet(tab, f"{path}, sheet '{tab.title}'") for tab in _chosen(book.tabs, wanted, path)]
    except (StudyError, MemoryError):
        raise
    except Exception as error:  # a damaged archive, or damaged XML in it, raises almost anything
        raise StudyError(
            f"{path} is not a readable .xlsx workbook ({error}). Save the table again as .xlsx or CSV."
        ) from error


def _chosen(tabs: list[_Tab], wanted: str | int | None, path: Path) -> list[_Tab]:
    sheets = [tab for tab in tabs if tab.part]
    if wanted is None:
        return sheets
    if isinstance(wanted, int) and 1 <= wanted <= len(sheets):
        if [tab for tab in tabs if tab.visible][wanted - 1 : wanted] != (found := sheets[wanted - 1 : wanted]):
            warn(
                f"{path}: sheet = {wanted} is '{found[0].title}', since positions count hidden sheets and skip charts. "
                "Give the sheet's name to be sure."
            )
        return found
    if not (found := [tab for tab in sheets if tab.title == wanted]):
        raise StudyError(f"{path} has no sheet {wanted!r}. {suggest(wanted, [tab.title for tab in sheets])}")
    return found


class _Book:
    """Names are read without their namespaces, in which the strict form of the standard differs from the usual one."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive, self._room = archive, MAX_CELLS
        main = next(part for kind, part in self._related("").values() if kind == "officeDocument")
        related = self._related(main)
        parts, self.tabs, self._epoch, self._stale = dict(related.values()), list[_Tab](), WINDOWS_EPOCH, False
        for name, element in self._elements(main):
            if name == "sheet":
                kind, part = related[next(value for key, value in element.items() if key.endswith("}id"))]
                visible = element.get("state", "visible") == "visible"
                self.tabs.append(_Tab(_unescaped(element.attrib["name"]), part * (kind == "worksheet"), visible))
            self._epoch = MAC_EPOCH if element.get("date1904") in _TRUE else self._epoch
            self._stale |= element.get("fullCalcOnLoad") in _TRUE
        self._strings = [_text_of(item) for _, item in self._elements(parts.get("sharedStrings"), "si")]
        codes, self._formats = BUILTIN_FORMATS | _EAST_ASIAN, [""]
        for name, element in self._elements(parts.get("styles"), "numFmts", "cellXfs"):
            if name == "numFmts":
                codes |= {int(own.attrib["numFmtId"]): own.attrib["formatCode"] for own in element}
            else:
                self._formats = [codes.get(int(style.get("numFmtId", 0)), "") for style in element] or [""]

    def _elements(self, part: str | None, *names: str) -> Iterator[tuple[str, Element]]:
        """Those with these names, or all. Each is emptied once it has been used."""
        if part is not None:
            with self._archive.open(part) as file:
                for _, element in iterparse(file):
                    if (name := _local(element.tag)) in names or not names:
                        yield name, element
                        element.clear()

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the file of each part that this one refers to, by its id."""
        folder, name = posixpath.split(part)
        return {
            link.attrib["Id"]: (
                posixpath.basename(link.attrib["Type"]),
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for _, link in self._elements(posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship")
        }

    def sheet(self, tab: _Tab, source: str) -> Worksheet:
        """A writer that cannot calculate saves no result for a formula, or else 0 and a flag that the book is stale."""
        sheet, line, arrays = Worksheet(source, []), 0, list[Span]()
        zeros, calculated = list[tuple[list[str], int, int]](), set[int]()
        for name, element in self._elements(tab.part, "row", "col", "mergeCell"):
            hidden = element.get("hidden") in _TRUE or "0" in (element.get("ht"), element.get("width"))
            if name == "mergeCell":
                sheet.merged.append(_span(element.attrib["ref"]))
            elif name == "col" and hidden:
                sheet.hidden_columns.append(range(int(element.attrib["min"]) - 1, int(element.attrib["max"])))
            elif name == "row":
                if (line := int(element.get("r", line + 1))) > _MAX_ROWS:
                    raise ValueError(f"a sheet has more than {_MAX_ROWS:,} rows")
                cells, arrays = list[str](), [span for span in arrays if line in span.lines]
                for index, cell in _indexed(element):
                    text, formula = self._read(cell)
                    if formula is not None and formula.get("t") == "array":
                        arrays.append(_span(formula.attrib["ref"]))
                    if formula is not None or (arrays and any(index in span.columns for span in arrays)):
                        if text is None:
                            text = _uncalculated(index, line)
                        elif self._stale and cell.get("t", "n") == "n" and float(cell.findtext("{*}v") or 0) == 0:
                            zeros.append((cells, index, line))
                        else:
                            calculated.add(index)
                    if text:
                        cells += [""] * (index + 1 - len(cells))
                        cells[index] = text
                self._room -= len(cells)
                if self._room < 0:
                    raise StudyError(f"{source} spans over {MAX_CELLS:,} cells, which is the limit. Use fewer columns.")
                if cells:
                    sheet.rows.append((line, line, cells))
                    sheet.hidden_lines += [line] * hidden
        for cells, index, line in zeros:
            if index not in calculated:
                cells[index] = _uncalculated(index, line)
        return sheet

    def _read(self, cell: Element) -> tuple[str | None, Element | None]:
        """Its text, which is None if it has no value, and its formula."""
        kind, value, formula = cell.get("t", "n"), None, None
        for child in cell:
            if (name := _local(child.tag)) == "v":
                value = child.text
            elif name == "f":
                formula = child
            elif name == "is":
                return _text_of(child), formula
        if not value:
            return "" if kind == "str" else None, formula
        if kind == "n":
            style = int(cell.get("s", 0))
            return _number(value, self._formats[style] if style < len(self._formats) else "", self._epoch), formula
        if kind == "s":
            return self._strings[int(value)], formula
        if kind == "b":
            return str(value in _TRUE), formula
        return StoredTime(value.removesuffix("Z")) if kind == "d" else _unescaped(value).strip(), formula


@lru_cache(maxsize=256)
def _local(tag: str) -> str:
    return tag.rpartition("}")[2]


def _indexed(row: Element) -> Iterator[tuple[int, Element]]:
    index = -1
    for cell in row:
        name = cell.get("r")
        yield (index := column_index_from_string(name.rstrip("0123456789")) - 1 if name else index + 1), cell


def _span(reference: str) -> Span:
    left, top, right, bottom = range_boundaries(reference)
    return Span(range(top or 1, (bottom or _MAX_ROWS) + 1), range((left or 1) - 1, right or 0))


def _uncalculated(index: int, line: int) -> Uncalculated:
    return Uncalculated(f"={get_column_letter(index + 1)}{line}")


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text).replace("\0", "") if "_x" in text else text


def _text_of(item: Element) -> str:
    """Plain, or in runs of several fonts. A guide to its pronunciation is no part of it."""
    parts = (*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t"))
    return _unescaped("".join(part.text or "" for part in parts)).strip()


@lru_cache(maxsize=256)
def _shown_as(code: str) -> tuple[type[str], float]:
    """What a format shows. For a time, it shows a duration and not a date below so many days."""
    code = _LITERAL.sub("", code.lower()).split(";")[0]
    if _ELAPSED.search(code):
        return StoredTime, float("inf")
    if re.search("[dmyhs]", code := re.sub(r"\[[^]]*]", "", code)):
        return StoredTime, 1 if "yy" in code else _LONGEST_ELAPSED_DAYS
    return StoredPercent if "%" in code else Stored, 0


def _number(text: str, code: str, epoch: datetime) -> str:
    (kind, limit), number = _shown_as(code), int(text) if text.lstrip("-").isdigit() else float(text)
    if kind is not StoredTime:
        return kind(number)
    try:
        value = from_excel(number, epoch, timedelta=number < limit)
    except (OverflowError, ValueError):
        return "#VALUE!"
    return duration(value) if isinstance(value, timedelta) else StoredTime(value.isoformat())
