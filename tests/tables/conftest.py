import pytest
from openpyxl import Workbook


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "data.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    def write(*sheets, time_format=None):
        book = Workbook()
        for rows in sheets:
            sheet = book.create_sheet()
            for row in rows:
                sheet.append(row)
            for cell in sheet["A"] if time_format else ():
                cell.number_format = time_format
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return write
