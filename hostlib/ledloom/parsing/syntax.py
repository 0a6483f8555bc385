"""What to tell a user whose file is not TOML."""

import re
from pathlib import Path

from ..errors import InputError
from .text import UNREADABLE

# The first pattern that the faulty line matches names the cure.
_CURES = {
    "[\u2018\u2019\u201c\u201d]": 'use plain quotes ("), not curly ones',
    UNREADABLE: "save the file as UTF-8",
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

MOST_KEY_PARTS = 16
# Quotes that are left open end with their line or the file, so that nothing is searched twice.
_PART = r"""(?:[\w-]+|"[^"\\\n]*(?:\\(?:.|$)[^"\\\n]*)*(?:"|$)|'[^'\n]*(?:'|$))"""
_LONG_TEXT = r"""(?s:"{3}(?:\\.|.)*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z))"""
_TOKEN = re.compile(
    rf"#.*|{_LONG_TEXT}|{_PART}((?:[ \t]*\.[ \t]*{_PART}){{{MOST_KEY_PARTS}}})?", re.MULTILINE
)


def refuse_long_keys(path: Path, text: str) -> None:
    """tomllib's time and memory grow with the square of a key's parts."""
    if key := next((token for token in _TOKEN.finditer(text) if token[1]), None):
        number = text.count("\n", 0, key.start()) + 1
        raise InputError(
            f"{path}, line {number}: {key[0][:40]!r} has more than {MOST_KEY_PARTS} dotted parts, "
            "which no key has; if it is a text, put it in quotes"
        )


def explain_syntax_error(path: Path, text: str, error: Exception) -> str:
    """tomllib's complaint, with the line and the likely cure."""
    if isinstance(error, RecursionError):
        return f"{path} is not valid TOML: its brackets are nested too deeply"
    lines = text.rstrip().split("\n")
    if place := re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", str(error)):
        number = min(int(place[1] or len(lines)), len(lines))
    else:
        return f"{path} is not valid TOML: {error}"
    complaint, line = str(error)[: place.start()], lines[number - 1].strip(" \t")[:200]
    if re.match("Cannot|Duplicate", complaint):
        cure = "it is already given above, so keep only one"
    else:
        cure = next(cure for pattern, cure in _CURES.items() if re.search(pattern, line))
    return f"{path}, line {number}: {line[:60]!r} is not valid TOML ({complaint[:100]}); {cure}"
