"""Users' files as text, however they were saved. Every start imports this: standard library only."""

import codecs
import re
import stat
from contextlib import suppress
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
_NOT_ASCII = re.compile("[\x80-\xff]+")
_CONTROLS = [chr(code) for code in range(32) if chr(code) not in "\t\n\v\f\r\x1b"]


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a UTF-8, UTF-16 or Windows-1252 file, with LF line ends and no byte-order mark."""
    return decode(read_bytes(path, max_bytes), path)[0]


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


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, bool]:
    """`data` as text with LF line ends, and whether its encoding had to be guessed. `path` is only for messages."""
    guessed, marked = False, _marked(data)
    try:
        text = data.decode(encoding if encoding and not data.startswith(tuple(dict(_MARKS))) else marked or "utf-8")
    except LookupError:
        raise StudyError(f'encoding = {encoding!r} is unknown. Give one such as "utf-8", "cp1250" or "gbk".') from None
    except UnicodeError as error:
        if encoding:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise StudyError(f"{path}, line {line}: this is not {encoding} text. Correct the key `encoding`.") from None
        guessed, text = True, "\0" if marked else _NOT_ASCII.sub(_either, data.decode("latin-1"))
    # Some Windows programs still end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if any(control in text for control in _CONTROLS):  # many times quicker than a pattern
        raise StudyError(
            f"{path} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}: it is binary, damaged or in another "
            'encoding. Save it as UTF-8 text. For a table, you can also name its own, as in encoding = "shift_jis".'
        )
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text, guessed


def _either(run: re.Match[str]) -> str:
    """Bytes as UTF-8 if they can be, or else as Windows-1252. One file may have been edited under both."""
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return run[0].encode("latin-1").decode(encoding)
    return "\0"


def _marked(data: bytes) -> str | None:
    """The encoding that its first bytes show."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Our files are mostly ASCII, which in UTF-16 has a zero in every other byte.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
