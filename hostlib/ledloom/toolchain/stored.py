"""A bitstream file that says which rig it is for, so that a small host can check it."""

import hashlib
from pathlib import Path

from ledloom_gateware.spec import Spec

from ..errors import InputError

# An FPGA ignores what follows the end of its bitstream.
_MARK = b"\nledloom 1\n"
_LARGEST_BYTES = 1 << 20


def labelled(bitstream: bytes, spec: Spec) -> bytes:
    whole = bitstream + _MARK + spec.to_json().encode()
    return whole + b"\n" + hashlib.sha256(whole).hexdigest().encode()


def read_labelled(path: Path) -> tuple[bytes, Spec]:
    cure = "run `ledloom build` on the rig file, and copy its .bin file here"
    try:
        with path.open("rb") as file:
            whole, _, digest = file.read(_LARGEST_BYTES).rpartition(b"\n")
    except OSError as error:
        raise InputError(f"load.bitstream: cannot read {path}: {error.strerror}; {cure}") from None
    bitstream, _, text = whole.rpartition(_MARK)
    try:
        if hashlib.sha256(whole).hexdigest().encode() == digest:
            return bitstream, Spec.from_json(text)
    except (ValueError, TypeError, KeyError):
        cure = f"it may be from a later ledloom, so {cure}"
    raise InputError(
        f"load.bitstream: {path} is damaged, or was not built for a rig with `load`; {cure}"
    )
