"""A text file's encoding: declared, evident, or assumed to be Windows-1252."""

import codecs
import re
from pathlib import Path

from ...errors import InputError

ASSUMED = "windows-1252"
"""The encoding of a file that is not Unicode, where the user names none."""

_BLOCK = 1 << 22
_MARKS = {"utf-8-sig": (codecs.BOM_UTF8,), "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)}
_MARKS["utf-16"] = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE  # last, as UTF-32's can start alike
# Western text has lone accented letters. Runs of them, unassigned bytes, or a symbol inside a
# word are the marks of another code page.
_NOT_WESTERN = re.compile(
    rb"[\xc0-\xff]{3}|[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[A-Za-z][\x82-\x84\x86-\x89][a-z]"
)
# Windows-1250 has these letters at the same bytes, and Mac Roman and code page 850 keep few of
# their letters there. Any other character in a word may be misread.
_ODD = r"[^\x00-\x7fÁÂÄÇÉËÍÎÓÔÖÚÜÝßáâäçéëíîóôöúüý]"
_DOUBTFUL = re.compile(
    rf"(?=[^\W\d]){_ODD}|[^\W\d]{_ODD}|{_ODD}[^\W\d]"
    r"|\b[çëíîóô][a-z]"  # a Mac's accented capitals
    r"|[aeiou]á(e|\b)"  # the ß of code page 850
)
_RIVALS = {
    "cp1250": "Central European",
    "mac_roman": "an old Mac",
    "cp850": "DOS",
    "utf-8": "Unicode in an old Stata file",
}


def find_encoding(path: Path, given: str | None) -> str:
    """The encoding in which the whole file can be read."""
    with path.open("rb") as file:
        start = file.read(4096)
    # A byte-order mark decides. Without one, many zero bytes betray UTF-16.
    declared = next((name for name, marks in _MARKS.items() if start.startswith(marks)), given)
    if declared is None and start.count(0) > len(start) / 4:
        declared = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        line = _undecodable_line(path, declared or "utf-8")
    except (LookupError, TypeError):
        raise InputError(f"encoding={given!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    if line is None:
        return declared or "utf-8"
    # Text that is not UTF-8 is taken for Windows-1252, unless it is plainly something else.
    if declared is None and _is_western(path):
        return ASSUMED
    if declared is None and 0 in start:
        raise InputError(f"{path} is neither text nor a workbook. Export the table as CSV.")
    raise InputError(
        f"{path}, row {line}: the text is not in {declared or 'UTF-8 or Windows-1252'}. Save the "
        "file as 'CSV UTF-8', or name its encoding, as in encoding='cp1250' (Central European), "
        "'cp1251' (Cyrillic), 'mac_roman' or 'cp850' (DOS)."
    )


def doubt(cell: str) -> str | None:
    """What to tell the user, if a cell read in the `ASSUMED` encoding may be in another."""
    if cell.isascii() or not _DOUBTFUL.search(cell):
        return None
    raw = cell[:40].encode(ASSUMED)
    rivals = {rival: raw.decode(rival, "replace") for rival in _RIVALS}
    others = ", ".join(
        f"{text!r} with encoding={rival!r} ({_RIVALS[rival]})"
        for rival, text in rivals.items()
        if "\ufffd" not in text
    )
    return (
        f"the text is not Unicode, so the encoding Windows-1252 was assumed, which gives "
        f"{cell[:40]!r}. If that is right, pass encoding='cp1252'. It would be {others}."
    )


def _undecodable_line(path: Path, encoding: str) -> int | None:
    """The first line that does not decode, if any."""
    try:
        with path.open(encoding=encoding, newline="") as file:
            while file.read(_BLOCK):
                pass
    except UnicodeError:
        with path.open(encoding=encoding, errors="replace") as file:
            return next((n for n, line in enumerate(file, 1) if "\ufffd" in line), 1)
    return None


def _is_western(path: Path) -> bool:
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            if block.isascii():
                continue
            partly_utf8 = not block.decode("utf-8", "ignore").isascii()
            if partly_utf8 or _NOT_WESTERN.search(block):
                return False
    return True
