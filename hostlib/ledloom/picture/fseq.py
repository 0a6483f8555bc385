"""The `.fseq` sequences of xLights and FPP, versions 1 and 2, read in constant memory."""

import itertools
import logging
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from ..base.errors import InputError, require_package
from .curves import Samples

_log = logging.getLogger(__name__)

MOST_CHANNELS = 1 << 24  # all that a sparse range can name
LARGEST_WINDOW_BYTES = 128 << 20  # zstd's own limit, which only its highest level needs

_MAGIC = (b"PSEQ", b"FSEQ")
_EFFECT_MAGIC = b"ESEQ"
_HEADER = struct.Struct("<4sHBBHIIBBBBB")
_INDEX_AT = 32
_CHUNK_BYTES = 1 << 16

Read = Callable[[int], bytes]


class _Block(NamedTuple):
    """Frames that are compressed together."""

    frames: int
    length: int


@dataclass(frozen=True)
class Fseq:
    """A file's header. A frame in the file holds the show's channels in `ranges`, end to end."""

    path: Path
    step_s: float
    ranges: list[range]
    data_at: int
    blocks: list[_Block]
    decompress: Callable[["_Stretch"], Read]

    def sources(self, wanted: range) -> NDArray[np.intp]:
        """For each wanted channel of the show, its place in a frame, or -1 if the file lacks it."""
        sources, place = np.full(len(wanted), -1), 0
        for some in self.ranges:
            start, stop = max(some.start, wanted.start), min(some.stop, wanted.stop)
            if start < stop:
                places = np.arange(start, stop) + place - some.start
                sources[start - wanted.start : stop - wanted.start] = places
            place += len(some)
        if missing := np.count_nonzero(sources < 0):
            held = ", ".join(f"{some.start + 1} to {some.stop}" for some in self.ranges[:4])
            text = (
                f"{self.path} has the channels {held}{', …' * (len(self.ranges) > 4)}, and the rig "
                f"takes {wanted.start + 1} to {wanted.stop}"
            )
            if missing == len(wanted):
                raise InputError(f"{text}; skip to them with --offset {self.ranges[0].start}")
            _log.warning("%s, so %d of its channels stay dark", text, missing)
        return sources

    def frames(self, sources: NDArray[np.intp]) -> Iterator[Samples]:
        """Those channels of each frame. The ones that the file lacks are dark."""
        frame_bytes, start = sum(map(len, self.ranges)), self.data_at
        with _opened(self.path) as file:
            for block in self.blocks:
                file.seek(start)
                read = self.decompress(_Stretch(file, block.length))
                for _ in range(block.frames):
                    # One more byte, which the channels that are missing take.
                    frame = bytearray(frame_bytes + 1)
                    filled = 0
                    while filled < frame_bytes:
                        if not (data := read(min(frame_bytes - filled, _CHUNK_BYTES))):
                            _damaged(self.path, "it has fewer frames than it says")
                        frame[filled : filled + len(data)] = data
                        filled += len(data)
                    yield np.frombuffer(frame, np.uint8)[sources]
                start += block.length


def is_fseq(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) in (*_MAGIC, _EFFECT_MAGIC)
    except OSError:
        return False


def read_fseq(path: Path) -> Fseq:
    with _opened(path) as file:
        # The data starts within this, by the width of the field that says where.
        head, size = file.read(1 << 16), path.stat().st_size
    if head.startswith(_EFFECT_MAGIC):
        raise InputError(f"{path} is an effect for FPP; in xLights, export the model as .fseq")
    if len(head) < _HEADER.size:
        _damaged(path, "its header is cut short")
    _, data_at, _, major, _, channels, frames, step_ms, _, packing, blocks, ranges = (
        _HEADER.unpack_from(head)
    )
    if major not in (1, 2):
        raise InputError(f"{path} is an .fseq of version {major}; save it as version 2")
    if major == 1:
        packing = blocks = ranges = 0
    # Version 2.1 keeps the high bits of the number of blocks beside the kind of compression.
    compression, blocks = packing & 0x0F, packing >> 4 << 8 | blocks
    ranges_at = _INDEX_AT + 8 * blocks
    if data_at > len(head) or data_at < (ranges_at + 6 * ranges if major == 2 else _HEADER.size):
        _damaged(path, "its header is cut short")
    if not (frames and step_ms and 0 < channels <= MOST_CHANNELS):
        raise InputError(
            f"{path} has {frames:,} frames of {channels:,} channels and {step_ms} ms; a sequence "
            f"needs at least one of each, and may have {MOST_CHANNELS:,} channels at most"
        )
    if compression not in _DECOMPRESSORS:
        raise InputError(f"{path} has an unknown compression; save it with zstd, zlib or none")

    triples = [head[at : at + 3] for at in range(ranges_at, ranges_at + 6 * ranges, 3)]
    numbers = [int.from_bytes(triple, "little") for triple in triples]
    sparse = [range(at, at + count) for at, count in zip(numbers[::2], numbers[1::2], strict=True)]
    if sparse and sum(map(len, sparse)) != channels:
        _damaged(path, "its ranges do not add up to its channels")
    index = _read_index(path, head[_INDEX_AT:ranges_at], frames) if compression else []
    index = index or [_Block(frames, size - data_at if compression else frames * channels)]
    if data_at + sum(block.length for block in index) > size:
        _damaged(path, "it is cut short")
    return Fseq(
        path,
        step_ms / 1000,
        sparse or [range(channels)],
        data_at,
        index,
        _DECOMPRESSORS[compression],
    )


def _read_index(path: Path, table: bytes, frames: int) -> list[_Block]:
    """The writers reserve more entries than they use, and leave the rest with no length."""
    entries = [entry for entry in struct.iter_unpack("<II", table) if entry[1]]
    firsts = [min(first, frames) for first, _ in entries]
    counts = [after - first for first, after in itertools.pairwise([*firsts, frames])]
    if entries and (firsts[0] or min(counts) < 0):
        _damaged(path, "its blocks are out of order")
    return [_Block(count, length) for count, (_, length) in zip(counts, entries, strict=True)]


class _Stretch:
    """The next `length` bytes of a file."""

    def __init__(self, file: BinaryIO, length: int) -> None:
        self._file = file
        self._left = length

    def read(self, size: int) -> bytes:
        data = self._file.read(min(size, self._left))
        self._left -= len(data)
        return data


class _BadCompression(Exception):
    """zstandard's error, which cannot be named where that package is missing."""


def _from_zstd(stretch: _Stretch) -> Read:
    require_package("zstandard", "a compressed sequence")
    import zstandard

    decompressor = zstandard.ZstdDecompressor(max_window_size=LARGEST_WINDOW_BYTES)
    reader = decompressor.stream_reader(stretch, read_across_frames=True)  # type: ignore[arg-type]

    def read(size: int) -> bytes:
        try:
            return reader.read(size)
        except zstandard.ZstdError as error:
            raise _BadCompression(error) from None

    return read


def _from_zlib(stretch: _Stretch) -> Read:
    inflater = zlib.decompressobj()

    def read(size: int) -> bytes:
        while not inflater.eof:
            packed = inflater.unconsumed_tail or stretch.read(_CHUNK_BYTES)
            if (data := inflater.decompress(packed, size)) or not packed:
                return data
        return b""

    return read


_DECOMPRESSORS: dict[int, Callable[[_Stretch], Read]] = {
    0: lambda stretch: stretch.read,
    1: _from_zstd,
    2: _from_zlib,
}


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read the sequence {path}: {error.strerror}") from None
    except (zlib.error, _BadCompression) as error:
        _damaged(path, str(error))


def _damaged(path: Path, sign: str) -> NoReturn:
    raise InputError(f"{path} is damaged ({sign}); render or copy it again")
