"""Sigrok sessions (.sr), as PulseView and sigrok-cli save them: a zip of raw samples."""

import configparser
import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..trace import Trace, Waveform
from .capture import MAX_BYTES, Capture, format_rate, parse_rate_hz

BLOCK_BYTES = 1 << 20
MAX_INDEX_BYTES = 4 << 20
_MAX_METADATA_BYTES = 64 << 10
_MAX_SAMPLE_BYTES = 128
_ESCAPES = {"s": " ", "t": "\t", "n": "\n", "r": "\r", "\\": "\\"}

# What zipfile raises on a damaged archive.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    OverflowError,
)


class _SmallReads(io.FileIO):
    """zipfile reads an archive's whole index at once, and makes an object of each entry."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > MAX_INDEX_BYTES:
            raise zipfile.BadZipFile(f"its index is larger than {MAX_INDEX_BYTES >> 20} MiB")
        return super().read(size)


class SigrokFile(Capture[int]):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with self._archive() as archive:
            device = self._read_metadata(archive)
            pattern = re.compile(re.escape(device["capturefile"]) + r"(?:-([0-9]{1,9}))?")
            pieces = [
                (int(match[1] or 0), entry)
                for entry in archive.infolist()
                if (match := pattern.fullmatch(entry.filename))
            ]
        self._pieces = [entry for _, entry in sorted(pieces, key=lambda piece: piece[0])]

        rate_hz = parse_rate_hz(device.get("samplerate", ""))
        self._period_ns = self.sample_ns = 1e9 / rate_hz if rate_hz else 0.0
        unit = re.fullmatch("[0-9]{1,3}", device.get("unitsize", ""))
        self._sample_bytes = int(unit[0]) if unit else 0
        if not 0 < self._sample_bytes <= _MAX_SAMPLE_BYTES:
            raise self.refuse(f"its unitsize is not from 1 to {_MAX_SAMPLE_BYTES}")
        keys = {f"probe{bit + 1}": bit for bit in range(8 * self._sample_bytes)}
        self.name_signals([(device[key], bit) for key, bit in keys.items() if key in device])

    def set_sample_ns(self, sample_ns: float) -> None:
        """The file holds samples and no times, so its rate is also its time base."""
        if sample_ns and self._period_ns and not math.isclose(sample_ns, self._period_ns):
            self.notes.append(
                f"The file states {format_rate(self._period_ns)}. "
                f"Its times were worked out from --sample-rate instead."
            )
        self._period_ns, self.sample_ns = sample_ns or self._period_ns, sample_ns

    def traces(self, wires: Mapping[str, str]) -> Iterator[Trace]:
        if not self._period_ns:
            raise self.refuse("it states no sample rate: give one, such as --sample-rate 24MHz")
        size, first, text = self._sample_bytes, 0, b""
        for block in self._blocks():
            text += block
            count = len(text) // size
            if count < 2:
                continue
            samples = np.frombuffer(text, np.uint8, count * size).reshape(count, size)
            found = {}
            for byte in {self.signals[signal] // 8 for signal in wires.values()}:
                column = np.ascontiguousarray(samples[:, byte])
                busy = np.flatnonzero(column[1:] != column[:-1])
                flips = column[busy] ^ column[busy + 1]
                for name, signal in wires.items():
                    if self.signals[signal] // 8 == byte:
                        mask = 1 << self.signals[signal] % 8
                        edges_ns = (first + 1 + busy[flips & mask != 0]) * self._period_ns
                        found[name] = Waveform(bool(column[0] & mask), edges_ns)
            last = first + count - 1
            yield Trace(found, first * self._period_ns, last * self._period_ns, self.sample_ns)
            # The next trace starts from this one's last sample.
            first, text = last, text[(count - 1) * size :]

    def _blocks(self) -> Iterator[bytes]:
        with self._archive() as archive:
            for entry in self._pieces:
                with archive.open(entry) as piece:
                    while block := piece.read(BLOCK_BYTES):
                        yield block

    @contextmanager
    def _archive(self) -> Iterator[zipfile.ZipFile]:
        with _SmallReads(self.path) as file:
            try:
                with zipfile.ZipFile(file) as archive:
                    self._check_sizes(archive.infolist())
                    yield archive
            except _DAMAGE as fault:
                raise self.refuse(f"cannot unpack it ({str(fault)[:100]}): save it again") from None

    def _check_sizes(self, entries: list[zipfile.ZipInfo]) -> None:
        """zipfile inflates in small steps, and never past an entry's stated size."""
        if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in entries):
            raise self.refuse("it is not compressed as sigrok does it: save it again")
        if sum(entry.file_size for entry in entries) > MAX_BYTES:
            raise self.refuse(f"it unpacks to more than {MAX_BYTES >> 30} GiB: capture less")

    def _read_metadata(self, archive: zipfile.ZipFile) -> Mapping[str, str]:
        if "metadata" not in archive.namelist():
            raise self.refuse("a zip file, but no sigrok session: export it as .sr, VCD or CSV")
        with archive.open("metadata") as file:
            text = file.read(_MAX_METADATA_BYTES + 1)
        if len(text) > _MAX_METADATA_BYTES:
            raise self.refuse(f"its metadata is larger than {_MAX_METADATA_BYTES >> 10} KiB")
        # In GLib's key files, unlike in INI, indenting a line means nothing.
        lines = map(str.strip, text.decode("utf-8-sig", "replace").split("\n"))
        groups = configparser.RawConfigParser(delimiters="=", strict=False)
        try:
            groups.read_file(lines)
        except configparser.Error:
            raise self.refuse("its metadata is damaged: save it again") from None
        if not groups.has_option("device 1", "capturefile"):
            raise self.refuse("it has no logic channels: convert analogue ones to logic first")
        return {
            key: re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[0]), value)
            for key, value in groups.items("device 1")
        }
