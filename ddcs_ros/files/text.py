"""Open text files as people save them: in any common encoding, with any line ends."""

import codecs
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ddcs_ros.errors import InputError

WESTERN = "cp1252"
"""Assumed of text that is not Unicode. It agrees with the other code pages on every number."""

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark it starts with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def os_errors_reported(path: Path) -> Iterator[None]:
    """Turn a failure to read `path` into an `InputError`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None


@contextmanager
def reading(path: Path, most_bytes: int) -> Iterator[None]:
    """The same, for what must be a regular file of a bounded size."""
    with os_errors_reported(path):
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a regular file; give the path of one.")
        if status.st_size > most_bytes:
            raise InputError(
                f"{path} has {status.st_size / 1e6:,.1f} MB, and the limit for such a file is "
                f"{most_bytes / 1e6:,.0f} MB."
            )
        yield


def unicode_encoding(start: bytes) -> str | None:
    """The encoding of a file that starts with these bytes, or None if it is a legacy code page."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return None
    return "utf-8"


def read_text(path: Path, most_bytes: int) -> str:
    """The whole of a small file, with every line end as a newline."""
    with reading(path, most_bytes):
        data = path.read_bytes()
    text = data.decode(unicode_encoding(data) or WESTERN, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
