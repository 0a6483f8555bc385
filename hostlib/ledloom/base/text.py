"""Read a small text file or a CSV sheet, whichever editor or spreadsheet saved it."""

import csv
import difflib
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, repeat
from pathlib import Path
from typing import NoReturn

from .errors import InputError
from .units import NUMBER

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
# By the library's measure, a short file full of symbols is far messier than prose. UTF-16 that is
# taken for UTF-8 scores 4.
_MOST_MESS = 3
# Each byte that is not UTF-8 is read by itself, so that one in a comment cannot garble the rest.
_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace").replace("\N{NO-BREAK SPACE}", " ")
    for byte in range(0x80, 0x100)
}

LARGEST_SHEET_BYTES = 4 << 20
_SEPARATORS = ",;\t|"
_HEADER_WITHIN_LINES = 50
_OTHER_FORMATS = dict.fromkeys(
    (".xlsx", ".xlsm", ".xls", ".ods", ".numbers"), "open it, and save its sheet as CSV"
) | {".xmodel": "let xLights do the mapping and send the result by DDP, or write a CSV file"}
# A thousand to some and one to others.
_AMBIGUOUS = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet's #REF! or #N/A is a value gone wrong, and no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$|#{2,}$)")


def encoding_of(data: bytes) -> str | None:
    """None if `data` is no text. What is called UTF-8 may have stray bytes of a code page."""
    # The wider encodings have a zero in each ASCII character.
    if b"\0" not in data:
        return "utf_8"
    import charset_normalizer

    best = charset_normalizer.from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=_MOST_MESS, preemptive_behaviour=False
    ).best()
    return best.encoding if best else None


def read_text(path: Path, *, what: str, limit_bytes: int) -> str:
    """The file's text with "\\n" line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path} is too large: a {what} may have {limit_bytes >> 20} MiB at most")
    if not (encoding := encoding_of(data)) or "\0" in (
        text := data.decode(encoding, "surrogateescape")
    ):
        raise InputError(
            f"{path} is not a text file in Unicode or Windows-1252; save the {what} as UTF-8"
        )
    text = text.translate(_AS_WINDOWS_1252).lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@dataclass(frozen=True)
class Row:
    """One line's cells, by column name. An optional column may be absent."""

    path: Path
    line: int
    cells: dict[str, str]

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self.line}: {problem}")

    def integer(self, column: str, most: int) -> int:
        cell = self.cells[column]
        # Nearly every cell is like this, and a map has many thousands.
        if cell.isdecimal() and cell.isascii() and len(cell) < 10 and int(cell) <= most:
            return int(cell)
        number = None if _AMBIGUOUS.fullmatch(cell) else NUMBER.parse(cell.replace(",", "."))
        if number is None or not number.is_integer() or not 0 <= number <= most:
            self.fail(
                f"{column} must be a whole number from 0 to {most} in plain digits, "
                f"not {cell[:40]!r}"
            )
        return int(number)


def read_sheet(
    path: Path, *, what: str, columns: Sequence[str], optional: Sequence[str] = ()
) -> Iterator[Row]:
    """The rows under the header. Titles, empty rows, comments and other columns are skipped."""
    names = ",".join((*columns, *optional))
    if path.is_dir():
        raise InputError(f"the {what} {path} is a folder; name the CSV file inside it")
    if cure := _OTHER_FORMATS.get(path.suffix.lower()):
        raise InputError(f"{path} cannot be read as a {what}; {cure}, with the columns {names}")
    text = read_text(path, what=what, limit_bytes=LARGEST_SHEET_BYTES)
    lines = io.StringIO(unicodedata.normalize("NFKC", text))
    header_line, separator, header = _find_header(lines, path, columns)
    for name in (*columns, *optional):
        if header.count(name) > 1:
            Row(path, header_line, {}).fail(f"two columns are named {name!r}; remove one")
        if name not in header and (slip := difflib.get_close_matches(name, header, cutoff=0.75)):
            Row(path, header_line, {}).fail(f"unknown column {slip[0]!r}; did you mean {name!r}?")

    # Unless strict, a quotation mark that is never closed would swallow the rows after it.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if not any(cells) or _COMMENT.match(cells[0]):
                continue
            named = dict(zip(header, chain(cells, repeat("")), strict=False))
            row = Row(path, header_line + reader.line_num, named)
            if any(cells[len(header) :]):
                row.fail("this row has more cells than the header; write decimals with a point")
            yield row
    except csv.Error as error:
        Row(path, header_line + reader.line_num, {}).fail(
            f"not valid CSV ({error}); check the quotation marks"
        )


def _find_header(
    lines: Iterator[str], path: Path, columns: Sequence[str]
) -> tuple[int, str, list[str]]:
    """The header's line number, separator and column names."""
    for number, line in enumerate(islice(lines, _HEADER_WITHIN_LINES), 1):
        # numpy.savetxt writes its header as a comment.
        words = line[:10_000].removeprefix("#")
        for separator in _SEPARATORS:
            record = next(csv.reader([words], delimiter=separator, skipinitialspace=True))
            names = [cell.strip().lower().replace("colour", "color") for cell in record]
            if set(columns) <= set(names):
                return number, separator, names
    raise InputError(
        f"{path}, line 1: no header row names the columns; start with {','.join(columns)}"
    )
