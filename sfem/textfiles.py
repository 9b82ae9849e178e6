"""Text files, as editors save them."""

import codecs
import re
from pathlib import Path

from sfem.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Another alphabet in the Western code page: a run of accented letters, or a sign in the middle of a word.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[A-Za-z][\xa1-\xb3\xb9-\xbf][a-z]")


def is_marked(head: bytes) -> bool:
    """Whether a file is text with a byte-order mark, or in UTF-16 without one."""
    start, marks = head[:64], (codecs.BOM_UTF8, *(mark for mark, _ in _MARKS))
    halves = start[::2], start[1::2]
    return head.startswith(marks) or any(not any(one) and all(other) for one, other in (halves, halves[::-1]))


def is_garbled(text: str, path: Path) -> bool:
    """Whether some text of a file seems to have been saved in a code page other than the Western one."""
    data = path.read_bytes()
    return bool(_GARBLED.search(text)) and not is_marked(data) and "\ufffd" in data.decode(errors="replace")


def read_text(path: Path, *, any_code_page: bool = False) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as Windows-1252. Lines end in a line feed.

    With `any_code_page`, letters that are none of those are replaced. That leaves numbers as they are.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}.") from None
    if data.startswith(_WORKBOOKS):
        raise InputError("this is a workbook or an archive, not a text file. Save a table as CSV.")
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and b"\0" in data[:2]:
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in marked[:1] or ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding, "replace" if any_code_page and encoding == "cp1252" else "strict")
        except UnicodeDecodeError:
            continue
        return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError("this is not a text file in a known encoding. Save it as UTF-8.")


def relative_path(name: object, folder: Path) -> Path:
    """A path as a study file gives it: from the study's folder, with either kind of slash."""
    if not isinstance(name, str) or "\0" in name:
        raise InputError(f"a file's name is needed; got {name!r:.80}.")
    return folder / name.replace("\\", "/")
