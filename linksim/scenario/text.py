"""Reading a text file in whichever encoding an editor or a spreadsheet saved it."""

import codecs
import re
from pathlib import Path

from linksim.core.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_CODE = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def is_file(path: Path) -> bool:
    """As `Path.is_file`, which raises for a name that is too long or a folder that is closed."""
    try:
        return path.is_file()
    except OSError:
        return False


def looks_like_text(head: bytes) -> bool:
    """Whether the first bytes of a file are free of the control codes that binary numbers are full of."""
    if head.startswith(tuple(mark for mark, _ in _MARKS)):
        return True
    for high, low in ((head[0::2], head[1::2]), (head[1::2], head[0::2])):
        if high.count(0) > 0.9 * len(high):
            return not _CONTROL_CODE.search(low)
    return not _CONTROL_CODE.search(head)


def read_text(path: Path, largest: int) -> str:
    """The text of a file of at most ``largest`` bytes, with ``\\n`` for every line ending."""
    try:
        with path.open("rb") as file:
            data = file.read(largest + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > largest:
        raise InputError(f"the file is larger than the limit of {largest // 2**20} MiB")
    text = _decoded(data)
    if "\0" in text:
        raise InputError("not a text file; save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _decoded(data: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:200]:
        # UTF-16 without a mark: the high byte of every ASCII character is zero.
        encodings = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError("not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8 text")
