"""Read a small text file, whichever editor or spreadsheet saved it."""

import codecs
from pathlib import Path

from .errors import InputError

UNREADABLE = "\N{REPLACEMENT CHARACTER}"

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes that are not UTF-8 come from an unknown Windows code page. These three mean the same in all
# of the single-byte ones.
_CODE_PAGE = {0xDC00 + byte: UNREADABLE for byte in range(0x80, 0x100)} | {
    0xDCA0: " ",
    0xDCB0: "°",
    0xDCB5: "µ",
}


def read_text(path: Path, *, what: str, limit_bytes: int) -> str:
    """The file's text with "\\n" line ends.

    A byte whose meaning depends on a code page becomes `UNREADABLE`. That is harmless in a
    comment, so the caller refuses it only where it would change a value.
    """
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path} is too large: a {what} may have {limit_bytes >> 20} MiB at most")
    text = _decode(data).lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, so it cannot be a {what}")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(data: bytes) -> str:
    """The encoding of the text that starts with `data`."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Mostly-ASCII text in UTF-16 has a zero in every other byte, with or without a mark.
    if data[1::2].count(0) > len(data) / 4:
        return "utf-16-le"
    if data[0::2].count(0) > len(data) / 4:
        return "utf-16-be"
    return "utf-8"


def _decode(data: bytes) -> str:
    if (encoding := encoding_of(data)) != "utf-8":
        return data.decode(encoding, "replace")
    return data.decode("utf-8", "surrogateescape").translate(_CODE_PAGE)
