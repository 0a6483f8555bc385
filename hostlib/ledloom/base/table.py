"""Typed access to a TOML file, with messages that name the line, the key and the cure."""

import difflib
import itertools
import math
import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

from .errors import InputError
from .text import read_text
from .units import Unit

LARGEST_FILE_BYTES = 4 << 20

# The first pattern that the faulty line matches names the cure.
_CURES = {
    "[\u2018\u2019\u201c\u201d]": 'use plain quotes ("), not curly ones',
    "\N{NO-BREAK SPACE}": "replace the no-break space with a plain one",
    "^```": "remove the ``` lines that were copied with the text",
    r"^\[[^=]*$": 'a heading is written [devices.wall], and other names go in quotes: [leds."a:b"]',
    "^(;|//)|^[^=]*$": "a line is `key = value`, and a title or comment must start with #",
    ";$": "remove the semicolon",
    r"\{[^}]*$|,\s*\}": "keep { ... } on one line, with no comma after its last value",
    r"=\s*(True|TRUE|False|FALSE)\b": "write true and false in small letters",
    r'"[^"]*\\': "write / for \\ in a path",
    '^[^"]*("[^"]*"[^"]*)*"[^"]*$': "close the quotes",
    "": 'text and quantities with units go in quotes, as in "3.3k"',
}

_MOST_KEY_PARTS = 16
# Quotes that are left open end with their line or the file, so that nothing is searched twice.
_PART = r"""(?:[\w-]+|"[^"\\\n]*(?:\\(?:.|$)[^"\\\n]*)*(?:"|$)|'[^'\n]*(?:'|$))"""
_LONG_TEXT = r"""(?s:"{3}(?:\\.|.)*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z))"""
_TOKEN = re.compile(
    rf"#.*|{_LONG_TEXT}|{_PART}((?:[ \t]*\.[ \t]*{_PART}){{{_MOST_KEY_PARTS}}})?", re.MULTILINE
)

_INTEGER = re.compile(r"[+-]?(0x[0-9a-f]{1,16}|\d{1,18})", re.ASCII)
_BRACE_OR_TEXT = re.compile(r"""#.*|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|(\{)""")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}

# The way to a value. A number is the place of a table in an array.
Keys = tuple[str | int, ...]


def suggest(word: str, known: Collection[str]) -> str:
    """The end of a message about a word that is not one of `known`."""
    by_fold = {name.casefold(): name for name in known}
    if nearest := difflib.get_close_matches(word[:100].casefold(), by_fold, n=1):
        return f"did you mean {by_fold[nearest[0]]!r}?"
    return f"choose from {', '.join(known)}" if known else "there is nothing to choose from"


@dataclass(frozen=True)
class SourceFile:
    """The file that a value came from."""

    path: Path
    text: str
    tables: list["Table"] = field(default_factory=list, compare=False, repr=False)
    named: list[Path] = field(default_factory=list, compare=False, repr=False)

    def place_of(self, keys: Keys) -> list[str]:
        """What a message starts with."""
        line = self.line_of(keys)
        names = (key for key in keys if isinstance(key, str))
        dotted = ".".join(name if re.fullmatch(r"[\w-]+", name) else repr(name) for name in names)
        return [f"{self.path}, line {line}" if line else str(self.path), dotted]

    def line_of(self, keys: Keys) -> int | None:
        """Where the last of `keys` is written: tomllib keeps no positions, so this searches."""
        found = None
        position = 0
        for before, key in itertools.pairwise(("", *keys)):
            start = self.text.rfind("\n", 0, position) + 1
            if isinstance(key, int):
                match = self._table_in_array(str(before), key, start, position)
            else:
                pattern = rf"""^[^#\n]*?(?<![\w-])["']?({re.escape(key)})["']?\s*[=.\]]"""
                match = re.compile(pattern, re.MULTILINE).search(self.text, start)
            if match:
                found = position = match.start(1)
        return None if found is None else self.text.count("\n", 0, found) + 1

    def _table_in_array(self, name: str, index: int, line: int, key: int) -> re.Match[str] | None:
        """That table's [[heading]] or brace. `line` and `key` are the positions of the array."""
        heading = rf"""^[ \t]*(\[\[)[^#\n]*?(?<![\w-])["']?{re.escape(name)}["']?\s*\]\]"""
        if (headings := re.compile(heading, re.MULTILINE)).match(self.text, line):
            starts = headings.finditer(self.text, line)
        else:
            starts = (match for match in _BRACE_OR_TEXT.finditer(self.text, key) if match[1])
        return next(itertools.islice(starts, index, None), None)


class _CommandLine(SourceFile):
    def place_of(self, keys: Keys) -> list[str]:
        return [f"--{key}".replace("_", "-") for key in keys]


@dataclass(frozen=True)
class Value:
    """One value in the file. Each method gives it as a type, or raises `InputError`."""

    raw: object
    keys: Keys
    source: SourceFile

    def fail(self, problem: str) -> NoReturn:
        # A mistyped key leaves its default in force, and that may fail far from the slip.
        for slip, meant in (found for table in self.source.tables for found in table.slips()):
            if slip.keys != self.keys:
                line = self.source.line_of(slip.keys)
                problem += f" (is {slip.keys[-1]!r} on line {line} a slip for {meant!r}?)"
                break
        raise InputError(": ".join(filter(None, [*self.source.place_of(self.keys), problem])))

    @property
    def word(self) -> str:
        """Any single value in small letters, to compare with keywords. It never fails."""
        is_single = not (isinstance(self.raw, list | dict) or self._is_huge)
        return str(self.raw).strip().lower() if is_single else ""

    def text(self) -> str:
        if not isinstance(self.raw, str):
            self._expected("text in quotes")
        # Python counts a no-break space as unprintable, and datasheets put one before a unit.
        if not unicodedata.normalize("NFKC", self.raw).strip().isprintable():
            self.fail(f"{self.raw!r} contains a control character")
        return self.raw.strip()

    def path(self) -> Path:
        """A file named relative to the rig file itself, wherever a link to that may be."""
        if isinstance(self.raw, Path):
            return self.raw
        rig = self.source.path
        path = (rig.resolve() if rig.is_symlink() else rig).parent / self.text()
        self.source.named.append(path)
        return path

    def choice(self, known: Collection[str]) -> str:
        """One of `known`, in any letter case."""
        word = unicodedata.normalize("NFKC", self.text())
        for name in known:
            if name.casefold() == word.casefold():
                return name
        self.fail(f"{word!r} is unknown; {suggest(word, known)}")

    def boolean(self) -> bool:
        if self.word not in _BOOLEANS:
            self._expected("true or false")
        return _BOOLEANS[self.word]

    def integer(self, least: int, most: int) -> int:
        raw = self.raw
        if isinstance(raw, str) and _INTEGER.fullmatch(digits := raw.strip().lower()):
            raw = int(digits, 16 if "x" in digits else 10)
        if isinstance(raw, float) and raw.is_integer():
            raw = int(raw)
        if isinstance(raw, bool) or not isinstance(raw, int) or not least <= raw <= most:
            self._expected(f"a whole number from {least} to {most}")
        return raw

    def quantity(self, unit: Unit, least: float, most: float) -> float:
        """A number in `unit`, or text that carries its own prefix and unit."""
        if isinstance(self.raw, str) and (doubt := unit.doubt(self.text(), most)):
            self.fail(doubt)
        number = unit.parse(self.text(), most) if isinstance(self.raw, str) else self.raw
        if isinstance(number, bool) or not isinstance(number, int | float):
            self._expected(f"a quantity such as {unit.example}")
        if not least <= number <= most or not math.isfinite(number):
            self._expected(f"from {least:,.10g} to {most:,.10g} {unit.name}".strip())
        return float(number)

    def items(self) -> list["Value"]:
        """The members of a list. A lone value counts as a list of one."""
        if not isinstance(self.raw, list):
            return [self]
        return [
            Value(each, (*self.keys, index) if isinstance(each, dict) else self.keys, self.source)
            for index, each in enumerate(self.raw)
        ]

    def table(self) -> "Table":
        if not isinstance(self.raw, dict):
            self._expected("a table")
        return Table(self, self.raw)

    @property
    def _is_huge(self) -> bool:
        """Python refuses to print a number of thousands of digits."""
        return isinstance(self.raw, int) and self.raw.bit_length() > 128

    def _expected(self, kind: str) -> NoReturn:
        found = "a number this large" if self._is_huge else repr(self.raw)[:60]
        self.fail(f"must be {kind}, not {found}")


class Table:
    """A TOML table. Ask for every key that it may have, then call `finish`."""

    def __init__(self, value: Value, members: dict[str, object]) -> None:
        self._value = value
        self._members = members
        self._asked: dict[str, None] = {}
        value.source.tables.append(self)

    def fail(self, problem: str) -> NoReturn:
        self._value.fail(problem)

    @property
    def named_files(self) -> tuple[Path, ...]:
        """Every path that has been read from this table's file so far."""
        return tuple(dict.fromkeys(self._value.source.named))

    def get(self, key: str) -> Value | None:
        """The value of `key`, written in any letter case and with - or _."""
        self._asked[key] = None
        written = [name for name in self._members if _fold(name) == key]
        if len(written) > 1:
            self._member(written[1]).fail(f"is given twice, also as {written[0]!r}")
        return self._member(written[0]) if written else None

    def get_or(self, key: str, default: object) -> Value:
        """The value of `key`, or else `default` as if the file had it."""
        return self.get(key) or Value(default, (*self._value.keys, key), self._value.source)

    def require(self, key: str) -> Value:
        if value := self.get(key):
            return value
        if slip := self._slip_for(key, likeness=0.75):
            slip.fail(f"unknown key; did you mean {key!r}?")
        self.fail(f"the key {key!r} is missing")

    def table(self, key: str) -> "Table":
        """The table under `key`, which is empty if it was left out."""
        return self.get_or(key, {}).table()

    def named(self) -> Iterator[tuple[str, Value]]:
        """Each member of a table whose keys are names that the user chose."""
        for name in self._members:
            member = self._member(name)
            if not name.strip() or name != Value(name, member.keys, member.source).text():
                member.fail("a name cannot be empty, or start or end with a space")
            if not name.isprintable():
                member.fail(_CURES["\N{NO-BREAK SPACE}"])
            yield name, member

    def finish(self) -> None:
        """Refuse any key that nobody asked for."""
        for name in self._members:
            if _fold(name) not in self._asked:
                self._member(name).fail(f"unknown key; {suggest(name, self._asked)}")

    def slips(self) -> Iterator[tuple[Value, str]]:
        """Each key that nobody has asked for, and that is much like one that was missed."""
        for key in sorted(self._asked.keys() - map(_fold, self._members)):
            if slip := self._slip_for(key, likeness=0.8):
                yield slip, key

    def _slip_for(self, key: str, *, likeness: float) -> Value | None:
        # "chips" is a key of its own, and no slip for "chip".
        taken = {*self._asked, f"{key}s"}
        unasked = {_fold(name): name for name in self._members if _fold(name) not in taken}
        nearest = difflib.get_close_matches(key, unasked, n=1, cutoff=likeness)
        return self._member(unasked[nearest[0]]) if nearest else None

    def _member(self, name: str) -> Value:
        return Value(self._members[name], (*self._value.keys, name), self._value.source)


def _fold(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def from_options(options: Mapping[str, object]) -> Value:
    """A command's options as a table, for the code that reads the same keys in a file."""
    given = {key: value for key, value in options.items() if value is not None}
    return Value(given, (), _CommandLine(Path(), ""))


def read_toml(path: Path) -> Table:
    return parse_toml(read_text(path, what="rig file", limit_bytes=LARGEST_FILE_BYTES), path)


def parse_toml(text: str, path: Path) -> Table:
    """The top table of `text`. Messages, and the files that it names, refer to `path`."""
    _refuse_long_keys(path, text)
    try:
        members = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(_explain_syntax_error(path, text, error)) from None
    return Value(members, (), SourceFile(path, text)).table()


def _refuse_long_keys(path: Path, text: str) -> None:
    """tomllib's time and memory grow with the square of a key's parts."""
    if key := next((token for token in _TOKEN.finditer(text) if token[1]), None):
        number = text.count("\n", 0, key.start()) + 1
        raise InputError(
            f"{path}, line {number}: {key[0][:40]!r} has more than {_MOST_KEY_PARTS} dotted parts, "
            "which no key has; if it is a text, put it in quotes"
        )


def _explain_syntax_error(path: Path, text: str, error: Exception) -> str:
    """tomllib's complaint, with the line and the likely cure."""
    if isinstance(error, RecursionError):
        return f"{path} is not valid TOML: its brackets are nested too deeply"
    lines = text.rstrip().split("\n")
    if not (place := re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", str(error))):
        return f"{path} is not valid TOML: {error}"
    number = min(int(place[1] or len(lines)), len(lines))
    complaint, line = str(error)[: place.start()], lines[number - 1].strip(" \t")[:200]
    if re.match("Cannot|Duplicate", complaint):
        cure = "it is already given above, so keep only one"
    else:
        cure = next(cure for pattern, cure in _CURES.items() if re.search(pattern, line))
    return f"{path}, line {number}: {line[:60]!r} is not valid TOML ({complaint[:100]}); {cure}"
