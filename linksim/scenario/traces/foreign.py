"""Files that people take for traces, and what to do with them instead."""

import re

from linksim.core.errors import InputError

_USE_CSIKIT = (
    "convert it with CSIKit (https://github.com/Gi-z/CSIKit), and save the complex CSI with numpy.save"
)
PATH_TABLE = (
    "path gains and delays, and not a frequency response; convert them with "
    'H[k] = Σ gain·exp(−2πj·k·spacing·delay), or give the powers and delays to profile = "multipath" '
    "as taps and delays"
)
DELAY_NAME = re.compile(r"(path|tap|excess)?(tau|delay|toa)s?(s|ms|us|ns)?")

_PCAP = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\x0a\x0d\x0d\x0a")
_PACKED = (b"\x1f\x8b\x08", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!")
_PICKLE = re.compile(rb"\x80(?:[\x04\x05]\x95|[\x02\x03][c}\]])")
_INTEL_CSI_CODES = (b"\xbb", b"\xc1")


def refuse_foreign_bytes(head: bytes) -> None:
    """Refuse a binary file whose first bytes show that it is no array."""
    if head.startswith(_PCAP):
        raise InputError(f"this seems to be a packet capture, such as Nexmon's raw log; {_USE_CSIKIT}")
    if _is_intel_log(head):
        raise InputError(f"this seems to be a raw log of the Intel 5300 CSI Tool; {_USE_CSIKIT}")
    if head.startswith(_PACKED):
        raise InputError("this seems to be a compressed archive; unpack it first")
    if _PICKLE.match(head):
        raise InputError("this seems to be a pickle, which could run code; save the array with numpy.save")
    if head.startswith((b"\xd0\xcf\x11\xe0", b"PAR1")):
        raise InputError("this seems to be a spreadsheet or a Parquet table; save it as CSV")


def refuse_foreign_text(head: str) -> None:
    """Refuse a text file whose first lines show that it is a device's log or a table of paths."""
    if "CSI_DATA" in head or re.search(r"\[(?: *-?\d{1,3}[ ,]){50}", head):
        raise InputError(f"this seems to be the raw log of an ESP32 or a like device; {_USE_CSIKIT}")
    if any(_names_a_delay(line) for line in head.split("\n")[:20]):
        raise InputError(f"this seems to be a table of {PATH_TABLE}")


def _names_a_delay(line: str) -> bool:
    """Whether a line is a header, and not a title, with a column of delays."""
    cells = re.split(r"[,;\t|]", line) if re.search(r"[,;\t|]", line) else line.split()
    return any(DELAY_NAME.fullmatch(re.sub("[^a-z]", "", cell.casefold())) for cell in cells)


def _is_intel_log(head: bytes) -> bool:
    """Each record is a big-endian length of two bytes, and then a code. Two such records must chain."""
    length = int.from_bytes(head[:2], "big")
    if head[2:3] not in _INTEL_CSI_CODES or not 20 < length < 4000:
        return False
    return len(head) == length + 2 or head[length + 4 : length + 5] in _INTEL_CSI_CODES
