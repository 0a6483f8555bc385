"""Read a small text file, whichever editor or spreadsheet saved it."""

from pathlib import Path

import charset_normalizer

from .errors import InputError

_UTF_8 = ("ascii", "utf_8")
_ENCODINGS = [
    *_UTF_8,
    "utf_16",
    "utf_16_le",
    "utf_16_be",
    "utf_32",
    "utf_32_le",
    "utf_32_be",
    "cp1252",
]
# By the library's measure, a short file full of symbols is far messier than prose. UTF-16 that is
# taken for UTF-8 scores 4.
_MOST_MESS = 3


def encoding_of(data: bytes) -> str | None:
    """None if `data` is no text."""
    matches = charset_normalizer.from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=_MOST_MESS, preemptive_behaviour=False
    )
    # The best comes first, but the library finds "kÎ©" more likely than "kΩ".
    ranked = (each.encoding for each in matches)
    return min(ranked, key=lambda name: name not in _UTF_8, default=None)


def read_text(path: Path, *, what: str, limit_bytes: int) -> str:
    """The file's text with "\\n" line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path} is too large: a {what} may have {limit_bytes >> 20} MiB at most")
    if not (encoding := encoding_of(data)) or "\0" in (text := data.decode(encoding)):
        raise InputError(
            f"{path} is not a text file in Unicode or Windows-1252; save the {what} as UTF-8"
        )
    text = text.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")
