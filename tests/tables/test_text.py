import os

import pytest

from rie_fast.errors import StudyError
from rie_fast.tables.text import read_text

TEXT = 'title = "µ – café"\nsteps = 40\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("", "cp1252")] + [(m, e) for m in ("", "\ufeff") for e in ("utf-8", "utf-16-le", "utf-16-be")],
)
def test_encodings_and_line_ends(tmp_path, mark, encoding, newline):
    path = tmp_path / "study.toml"
    path.write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert read_text(path, 1000) == TEXT


@pytest.mark.parametrize(
    "data", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", bytes(64), TEXT.encode("utf-16")[:-1], b"\xef\xbb\xbfcaf\xe9"]
)
def test_binary_or_damaged_file(tmp_path, data):
    path = tmp_path / "study.toml"
    path.write_bytes(data)
    with pytest.raises(StudyError, match=r"study\.toml is not text"):
        read_text(path, 1000)


def test_size_limit(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text("a" * 10)
    assert read_text(path, 10) == "a" * 10
    with pytest.raises(StudyError, match="over the limit of 9"):
        read_text(path, 9)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(StudyError, match="does not exist"):
        read_text(tmp_path / "absent", 10)
    with pytest.raises(StudyError, match="is a folder"):
        read_text(tmp_path, 10)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(StudyError, match="pipe or a device"):
        read_text(tmp_path / "pipe", 10)
