"""Users' files as text, however they were saved. Every start imports this: standard library only."""

import codecs
import stat
from pathlib import Path

from rie_fast.errors import StudyError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROLS = [chr(code) for code in range(32) if chr(code) not in "\t\n\v\f\r\x1b"]


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a UTF-8, UTF-16 or Windows-1252 file, with LF line ends and no byte-order mark."""
    return decode(read_bytes(path, max_bytes), path)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The content of an ordinary file of at most `max_bytes`."""
    try:
        # Look before opening: opening a pipe waits for a writer, and a device may never end.
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise StudyError(f"{path} is a folder. Name a file in it.")
        if not stat.S_ISREG(status.st_mode):
            raise StudyError(f"{path} is a pipe or a device. Save its content to a file and name that.")
        if status.st_size > max_bytes:
            raise StudyError(
                f"{path} has {status.st_size:,} bytes, over the limit of {max_bytes:,}. "
                "Check that it is the right file, or make it smaller."
            )
        with path.open("rb") as file:
            data = file.read(status.st_size + 1)
    except FileNotFoundError:
        raise StudyError(f"{path} does not exist. Check the file's name and folder.") from None
    except OSError as error:
        raise StudyError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) != status.st_size:
        raise StudyError(f"{path} changed while it was read. Wait until it is complete, or use a copy.")
    return data


def decode(data: bytes, path: Path) -> str:
    """`data` as text with LF line ends. `path` is only for messages."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        # Some Windows programs still end a file with Ctrl-Z.
        text = text.lstrip("\ufeff").removesuffix("\x1a")
        if not any(control in text for control in _CONTROLS):  # many times quicker than a pattern
            return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    raise StudyError(
        f"{path} is not text in UTF-8, UTF-16 or Windows-1252: it is binary, damaged or in another "
        "encoding. Save it as UTF-8 text (a table also as .xlsx)."
    )


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    # Our files are mostly ASCII, which in UTF-16 has a zero in every other byte.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    return ["utf-8", "cp1252"]
