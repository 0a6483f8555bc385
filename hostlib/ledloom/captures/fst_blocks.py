"""What wellen does not tell of an FST file: its variables as they are declared, and its times.

wellen drops each vector's range, and joins variables whose names differ only in their indices.
So it is given a copy of the file, in which each variable has a number for a name.
"""

import gzip
import re
import struct
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import IO, NamedTuple

from .capture import MAX_BYTES

_HEADER, _GZIP_NAMES, _LZ4_NAMES, _TWICE_LZ4_NAMES, _WRAPPER = 0, 4, 6, 7, 254
_BLOCK = struct.Struct(">BQ")  # its kind, and its size without the kind
_MOST_NAME_BYTES = 64 << 20
_NUMBER = rb"[\x80-\xff]*[\x00-\x7f]"
_ENTRY = re.compile(
    rb"\xfe.(?P<scope>[^\0]*)\0[^\0]*\0|(?P<up>\xff)|\xfc..[^\0]*\0%b|\xfd"
    rb"|(?P<kind>[\0-\x1d].)(?P<name>[^\0]*)\0(?P<size_and_alias>%b%b)" % ((_NUMBER,) * 3),
    re.DOTALL,
)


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
