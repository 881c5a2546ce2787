"""Read a text file as editors and spreadsheets save it."""

import codecs
import re
from pathlib import Path

# UTF-32 first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A UTF-8 letter, or more accents in a row than Western words have: Cyrillic or Korean, say.
_NOT_WINDOWS_1252 = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xa1-\xff]{3}")
_NOT_TEXT = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with plain line ends. Raises ValueError with the cause, worded to follow the path."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}.") from None
    if len(data) > max_bytes:
        raise ValueError(f"is larger than {max_bytes // 2**20} MiB.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("is a workbook or an archive, not text. Save it as plain text or CSV.")
    # A DOS end-of-file byte, pasted zero-width spaces and the marks of joined files carry no meaning.
    text = re.sub("[\ufeff\u200b]", "", _decode(data).removesuffix("\x1a"))
    text = re.sub(r"\r+\n|\r", "\n", text)
    if found := _NOT_TEXT.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise ValueError(f"has the control character {found[0]!r} on line {line}. Save it as plain UTF-8.")
    return text


def _decode(data: bytes) -> str:
    encoding = _encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    # A wrong guess at the code page would give names that match nobody.
    if encoding == "utf-8" and not _NOT_WINDOWS_1252.search(data):
        try:
            return data.decode("cp1252")
        except UnicodeDecodeError:
            pass
    raise ValueError(f"has bytes on line {line} in an unknown encoding. Save it as UTF-8.")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:1024]
    if head.count(0) > len(head) // 4:
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return "utf-8"
