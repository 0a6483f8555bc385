"""Files of pin levels, from a simulator, a logic analyser or an oscilloscope, as traces."""

import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...base.text import encoding_of
from ..trace import Trace, Waveform
from .capture import MAX_BYTES, Capture, Threshold
from .csv_file import CsvFile
from .fst import Fst, is_fst
from .sigrok import SigrokFile
from .vcd import Vcd

__all__ = ["Capture", "Threshold", "open_capture", "read_capture"]

_HEAD_BYTES = 64 << 10
_VCD_KEYWORD = re.compile(r"\$(date|version|comment|timescale|scope|var|enddefinitions)\s")


def open_capture(path: str | os.PathLike[str]) -> Capture[Any]:
    """A VCD, an FST file, a sigrok session or a CSV file, told apart by what is in the file."""
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not an ordinary file; save the capture to one")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: larger than {MAX_BYTES >> 30} GiB; capture less")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if is_fst(head):
        return Fst(path)
    if head.startswith(b"PK"):
        return SigrokFile(path)
    if head.startswith(b"\x1f\x8b"):
        raise InputError(f"{path}: this is compressed: gunzip it first")
    if head.startswith(b"GHDLwave"):
        raise InputError(f"{path}: GHW files are not read: run GHDL with --fst=FILE or --vcd=FILE")
    if not (encoding := encoding_of(head)):
        raise InputError(
            f"{path}: this is binary, and so neither a VCD nor a sigrok .sr file nor a CSV file: "
            "export the capture as one of those"
        )
    if _VCD_KEYWORD.search(head.decode(encoding, "replace")):
        if encoding.startswith(("utf_16", "utf_32")):
            raise InputError(
                f"{path}: this is UTF-16 text: save the VCD as ASCII "
                "(sigrok-cli -o FILE, not a shell's >)"
            )
        return Vcd(path)
    return CsvFile(path, encoding)


def read_capture(path: str | os.PathLike[str], threshold: Threshold | None = None) -> Trace:
    """The whole file in memory, with each signal under its shortest name."""
    capture = open_capture(path)
    if threshold:
        capture.set_threshold(threshold)
    traces = list(capture.traces(capture.short_names()))
    if not traces:
        raise capture.refuse("it holds no samples")
    pieces = defaultdict(list)
    for trace in traces:
        for name, wire in trace.wires.items():
            pieces[name].append(wire)
    wires = {
        name: Waveform(parts[0].starts_high, np.concatenate([part.edges_ns for part in parts]))
        for name, parts in pieces.items()
    }
    return Trace(wires, traces[0].start_ns, traces[-1].end_ns, capture.sample_ns)
