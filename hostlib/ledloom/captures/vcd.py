"""Value change dumps (IEEE 1364, clause 18), from simulators and from logic analysers."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..models import Trace
from ..parsing.text import encoding_of
from .capture import Capture
from .sampling import infer_sample_ns, parse_rate_hz, rounded_period_ns
from .vcd_changes import MAX_CODE_BYTES, Changes, Malformed, code_key

MAX_HEADER_BYTES = 8 << 20
BLOCK_BYTES = 1 << 20
_MAX_MOMENT_BYTES = 8 << 20

_UNITS_NS = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0, "ps": 1e-3, "fs": 1e-6}
_SIMULATORS = re.compile(
    r"ledloom|verilat|icarus|amaranth|ghdl|nvc|yosys|questa|modelsim|vcs", re.I
)


class _Signal(NamedTuple):
    code: bytes
    bit: int  # counted from the last digit of a value


class Vcd(Capture[_Signal]):
    has_four_states = True

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            head = file.read(MAX_HEADER_BYTES)
        end = re.search(rb"\$enddefinitions\s+\$end", head)
        if end is None:
            raise self.refuse(_why_no_header(head))
        self._body_offset = end.end()
        self._header_lines = head.count(b"\n", 0, end.end())
        notes = self._read_header(head[: end.start()].decode("utf-8-sig", "replace"))

        self._tick_ns = self._read_timescale(notes.get("$timescale"))
        self.from_power_on = notes.get("$version", "").startswith("ledloom")
        stated = re.search(r"channels at (\S+ \w?Hz)", notes.get("$comment", ""))  # by sigrok
        if stated and (rate_hz := parse_rate_hz(stated[1])):
            self.sample_ns = rounded_period_ns(rate_hz, self._tick_ns)
        elif not _SIMULATORS.search(notes.get("$version", "")):
            stamps = (changes.change_ticks() for changes in self._changes())
            self.sample_ns = infer_sample_ns(stamps, self._tick_ns)
            self.rate_guessed = True

    def traces(self, wires: Mapping[str, str]) -> Iterator[Trace]:
        signals = {name: self.signals[signal] for name, signal in wires.items()}
        keys = {name: code_key(signal.code) for name, signal in signals.items()}
        end_ns = None
        for changes in self._changes():
            found = {}
            for name, signal in signals.items():
                ticks, states = changes.states(keys[name], signal.bit)
                found[name] = ticks.astype(np.float64) * self._tick_ns, states
            start_ns = changes.first_tick * self._tick_ns if end_ns is None else end_ns
            end_ns = changes.last_tick * self._tick_ns
            yield Trace(self.four_state.resolve(found), start_ns, end_ns, self.sample_ns)

    def _changes(self) -> Iterator[Changes]:
        line, tick = self._header_lines + 1, None
        for block in self._blocks():
            try:
                changes = Changes(block, tick)
            except Malformed as fault:
                raise self.refuse(f"line {line + fault.lines_before}: {fault}") from None
            line, tick = line + block.count(b"\n"), changes.last_tick
            yield changes

    def _blocks(self) -> Iterator[bytes]:
        """The body, cut only before time stamps so that no moment is split."""
        with self.path.open("rb") as file:
            file.seek(self._body_offset)
            text = b""
            while more := file.read(BLOCK_BYTES):
                text += more
                comment = text.rfind(b"$comment")
                unfinished = comment >= 0 and text.find(b"$end", comment) < 0
                cut = text.rfind(b"\n#", 0, comment if unfinished else None)
                if cut > 0 and text.find(b"\n#", 0, cut) >= 0:
                    yield text[:cut]
                    text = text[cut:]
                elif len(text) > _MAX_MOMENT_BYTES:
                    raise self.refuse(f"{_MAX_MOMENT_BYTES >> 20} MiB pass without a time stamp")
            yield text

    def _read_header(self, text: str) -> dict[str, str]:
        """Fills in the signals, and returns the text of the other declarations."""
        notes, scopes = {}, [""]
        keyword, words = None, list[str]()
        for word in (match[0] for match in re.finditer(r"\S+", text)):
            if keyword is None:
                keyword, words = word if word.startswith("$") and word != "$end" else None, []
                continue
            if word != "$end":
                words.append(word)
                continue
            if keyword == "$scope":
                scopes.append(f"{scopes[-1]}{' '.join(words[1:])}.")
            elif keyword == "$upscope" and len(scopes) > 1:
                scopes.pop()
            elif keyword == "$var":
                self._declare(scopes[-1], words)
            else:
                notes[keyword] = " ".join(words)
            if len(scopes[-1]) > 1000:
                raise self.refuse("its scopes nest too deeply: dump only the top level")
            keyword = None
        return notes

    def _declare(self, scope: str, words: list[str]) -> None:
        declaration = " ".join(words)
        fields = len(declaration) < 1000 and re.fullmatch(
            r"(\S+) ([0-9]{1,9}) (\S+) (.+)", declaration
        )
        if not fields or len(fields[3].encode()) > MAX_CODE_BYTES:
            raise self.refuse(f"cannot read the declaration {f'$var {declaration}'[:80]!r}")
        kind, size, code, declared = fields.groups()
        if kind not in ("real", "realtime", "string", "event"):
            for bit, name in self.bits(declared, int(size)):
                self.signals[scope + name] = _Signal(code.encode(), bit)

    def _read_timescale(self, text: str | None) -> float:
        match = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]{1,12})?) ?([munpf]?s)", (text or "").lower())
        if match is None or not float(match[1]):
            raise self.refuse(
                "no usable $timescale, so its times mean nothing: add one, such as 1 ns"
            )
        return float(match[1]) * _UNITS_NS[match[2]]


def _why_no_header(head: bytes) -> str:
    if encoding_of(head) != "utf-8":
        return "this is UTF-16 text: save the VCD as ASCII (sigrok-cli -o FILE, not a shell's >)"
    return f"no $enddefinitions in its first {MAX_HEADER_BYTES >> 20} MiB: is it cut short?"
