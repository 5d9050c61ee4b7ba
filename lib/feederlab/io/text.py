"""Turn a file into text, whichever encoding it was saved in."""

from __future__ import annotations

import codecs
import re
import warnings
from pathlib import Path

from feederlab.basics.errors import CaseError, CaseWarning, Problem

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NON_ASCII_WORD = re.compile(r"[A-Za-z]{0,20}[^\x00-\x7f][^\s,;\"']{0,20}")
MOST_BYTES = 256 << 20


def refusal(file: str | Path, cause: str, row: int | None = None) -> CaseError:
    """The error for a single fault."""
    return CaseError([Problem(str(file), row, cause)])


def warn(file: str | Path, cause: str, row: int | None = None) -> None:
    """Tell the user how something doubtful was read."""
    warnings.warn(str(Problem(str(file), row, cause)), CaseWarning, stacklevel=3)


def read_text(path: Path, code_page: str | None = None) -> str:
    """The text of a file, with its line ends as they are.

    Unicode is recognised. Anything else is read in `code_page`, or failing that as Western
    European with a warning, since the bytes cannot tell one code page from another.
    """
    data = read_bytes(path)
    if data.startswith(_WORKBOOKS):
        raise refusal(path, "is a workbook or an archive, not text; save it as CSV")
    marked = marked_encoding(data)
    try:
        text, guessed = data.decode(marked or "utf-8"), False
    except UnicodeDecodeError as error:
        if marked:
            raise refusal(path, f"is binary, or damaged {marked.upper()} text") from None
        text, guessed = _decode_legacy(path, data, code_page, error.start), code_page is None
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise refusal(path, "holds a zero byte, so it is binary or damaged", row)
    if guessed and (word := _NON_ASCII_WORD.search(text)):
        warn(
            path,
            f"is not UTF-8 and was read as Windows-1252, giving {word[0]!r}; if that is wrong, "
            'save it as UTF-8 or state its "encoding" in case.json',
            text.count("\n", 0, word.start()) + 1,
        )
    return text.lstrip("\ufeff").removesuffix("\x1a")


def read_bytes(path: Path) -> bytes:
    try:
        if not path.exists():
            raise refusal(path, "no such file")
        if not path.is_file():
            raise refusal(path, "is a folder, not a file" if path.is_dir() else "is not a file")
        if path.stat().st_size > MOST_BYTES:
            raise refusal(path, f"is larger than {MOST_BYTES >> 20} MB")
        return path.read_bytes()
    except OSError as error:
        raise refusal(path, f"cannot be read: {error.strerror}") from None


def marked_encoding(data: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of unmarked UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _decode_legacy(path: Path, data: bytes, code_page: str | None, first_bad: int) -> str:
    row = data.count(b"\n", 0, first_bad) + 1
    as_utf8 = data.decode(errors="replace")
    accented = len(as_utf8) - len(as_utf8.encode("ascii", errors="ignore"))
    if code_page is None and accented > 2 * as_utf8.count("\ufffd"):
        raise refusal(path, "is UTF-8 but for a stray byte here; retype the text", row)
    try:
        return data.decode(code_page or "cp1252")
    except UnicodeError:
        if b"\0" in data:
            raise refusal(path, "is binary, not text") from None
        raise refusal(
            path,
            f"is neither UTF-8 nor {code_page or 'Windows-1252'}; "
            'save it as UTF-8 or state its "encoding" in case.json',
            row,
        ) from None
