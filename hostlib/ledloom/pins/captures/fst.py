"""FST files, as Verilator, Icarus and GHDL write them, through the wellen library.

wellen drops each vector's range, and joins variables whose names differ only in their indices.
So it is given a copy of the file, in which each variable has a number for a name.
"""

import gzip
import re
import struct
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ...base.errors import InputError, require_package
from ..trace import STATE_OF_LETTER, UNKNOWN, Changes, Trace
from .capture import MAX_BYTES, Capture

_HEADER, _GZIP_NAMES, _LZ4_NAMES, _TWICE_LZ4_NAMES, _WRAPPER = 0, 4, 6, 7, 254
_BLOCK = struct.Struct(">BQ")  # its kind, and its size without the kind
_MOST_NAME_BYTES = 64 << 20
_NUMBER = rb"[\x80-\xff]*[\x00-\x7f]"
_ENTRY = re.compile(
    rb"\xfe.(?P<scope>[^\0]*)\0[^\0]*\0|(?P<up>\xff)|\xfc..[^\0]*\0%b|\xfd"
    rb"|(?P<kind>[\0-\x1d].)(?P<name>[^\0]*)\0(?P<size_and_alias>%b%b)" % ((_NUMBER,) * 3),
    re.DOTALL,
)

_CHANGES_AT_ONCE = 100_000


class Outline(NamedTuple):
    names: list[str]  # with scopes and ranges; in the copy, each is named after its place here
    first_tick: int
    last_tick: int


def is_fst(head: bytes) -> bool:
    """Its first block is a header of 329 bytes, or a wrapper round a gzip stream."""
    wrapped = head.startswith(b"\xfe") and head[17:19] == b"\x1f\x8b"
    return wrapped or head.startswith(_BLOCK.pack(_HEADER, 329))


def copy_with_numbers(path: Path, copy: IO[bytes]) -> Outline:
    names, ticks = list[str](), (0, 0)
    with path.open("rb") as file:
        is_wrapped = file.read(1)[0] == _WRAPPER
        file.seek(17 * is_wrapped)
        for kind, body in _blocks(gzip.open(file) if is_wrapped else file):  # noqa: SIM115
            if kind == _HEADER:
                ticks = struct.unpack_from(">QQ", body)
            elif kind in (_GZIP_NAMES, _LZ4_NAMES, _TWICE_LZ4_NAMES):
                names, numbered = _number(_unpack(kind, body))
                kind, body = _GZIP_NAMES, len(numbered).to_bytes(8) + gzip.compress(numbered, 1)
            copy.writelines([_BLOCK.pack(kind, len(body) + 8), body])
    copy.flush()
    if not names:
        raise ValueError("it declares no signals")
    return Outline(names, *ticks)


def _blocks(file: BufferedIOBase) -> Iterator[tuple[int, bytes]]:
    while head := file.read(_BLOCK.size):
        kind, size = _BLOCK.unpack(head)
        if not 8 <= size <= MAX_BYTES - file.tell() or len(body := file.read(size - 8)) < size - 8:
            raise ValueError("a block is cut short")
        yield kind, body


def _unpack(kind: int, body: bytes) -> bytes:
    from lz4.block import decompress

    size, packed = int.from_bytes(body[:8]), body[8:]
    if size > _MOST_NAME_BYTES:
        raise ValueError("it has too many names")
    if kind == _GZIP_NAMES:
        return gzip.decompress(packed)
    if kind == _TWICE_LZ4_NAMES:
        packed = decompress(re.sub(rb"\A" + _NUMBER, b"", packed), _MOST_NAME_BYTES)
    return bytes(decompress(packed, size))


def _number(hierarchy: bytes) -> tuple[list[str], bytes]:
    names, scopes, numbered = list[str](), [b""], []
    for entry in _ENTRY.finditer(hierarchy):
        if entry["scope"] is not None:
            scopes.append(scopes[-1] + entry["scope"] + b".")
        elif entry["up"] and len(scopes) > 1:
            scopes.pop()
        elif entry["kind"]:
            numbered.append(b"%b%d\0%b" % (entry["kind"], len(names), entry["size_and_alias"]))
            names.append((scopes[-1] + entry["name"]).decode(errors="replace"))
    return names, b"".join(numbered)


class Fst(Capture[tuple[str, int]]):
    """A signal's place is wellen's name for its values, and its bit in them."""

    has_four_states = True

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        for package in ("pywellen", "lz4"):
            require_package(package, "reading an FST file")
        import pywellen

        self._variables: dict[str, Any] = {}
        # wellen keeps the copy open, so it outlasts its name.
        with self._reading(), tempfile.NamedTemporaryFile(suffix=".fst") as copy:
            self._outline = copy_with_numbers(path, copy)
            self._file = pywellen.Waveform(copy.name)
            scale = self._file.timescale
            self._tick_ns = scale.factor * 10.0 ** (scale.unit.to_exponent() + 9)
            for each in self._file.all_vars():
                if each.is_bit_vector:
                    self._variables[key := str(each.signal_id)] = each
                    for bit, name in self.bits(self._outline.names[int(each.name)], each.bitwidth):
                        self.signals[name] = key, bit

    def traces(self, wires: Mapping[str, str]) -> Iterator[Trace]:
        with self._reading():
            changes = self._changes({name: self.signals[each] for name, each in wires.items()})
        first_ns, last_ns = (tick * self._tick_ns for tick in self._outline[1:])
        times_ns = np.unique(np.concatenate([[last_ns], *(times for times, _ in changes.values())]))
        taken_ns = -1.0
        for end_ns in [*times_ns[_CHANGES_AT_ONCE:-1:_CHANGES_AT_ONCE].tolist(), times_ns[-1]]:
            due = {}
            for name, (times, states) in changes.items():
                first, stop = np.searchsorted(times, [taken_ns, end_ns], "right")
                due[name] = times[first:stop], states[first:stop]
            start_ns = max(taken_ns, min(first_ns, float(times_ns[0])))
            yield Trace(self.four_state.resolve(due), start_ns, float(end_ns), self.sample_ns)
            taken_ns = end_ns

    def _changes(self, places: Mapping[str, tuple[str, int]]) -> dict[str, Changes]:
        """A vector is read once for all its wires, and each of its values is decoded once."""
        changes = {}
        for key in dict.fromkeys(key for key, _ in places.values()):
            signal, values = self._variables[key].signal, dict[int | str, int]()
            numbered = ((tick, values.setdefault(value, len(values))) for tick, value in signal)
            ticks, numbers = np.fromiter(numbered, (np.int64, 2), len(signal)).T
            for name, (own, bit) in places.items():
                if own == key:
                    states = np.array([_state(value, bit) for value in values], np.uint8)
                    changes[name] = ticks * self._tick_ns, states[numbers]
        return changes

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (KeyboardInterrupt, InputError):
            raise
        except BaseException as error:  # which is what a panic in Rust arrives as
            raise self.refuse(f"a damaged or unfinished FST file: {error}") from None


def _state(value: int | str, bit: int) -> int:
    return (
        value >> bit & 1
        if isinstance(value, int)
        else STATE_OF_LETTER.get(value[-1 - bit], UNKNOWN)
    )
