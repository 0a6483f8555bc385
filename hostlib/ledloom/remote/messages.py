"""A message is two lengths, a JSON object and some bytes. Each request gets one reply.

| `do` | The request has | The reply has |
|---|---|---|
| open | | `devices` as [name, part, channels, max_level], and their levels as the bytes |
| show | `devices` alike, and for each its levels and which of them count | `hidden` devices |
| dim | a new `dimmer` and `fade_s`, or nothing | the `dimmer` |
| relight | | nothing; each LED takes its channels back from the clients |
| save | | nothing, once the dimmer is on the disk |
| operate | a `device`, and the name of an `operation` | its `result` |
| wait | | nothing, once the boards that answer show all that was sent |
| examine | | the doctor's `checks` |
| status, reload | | what `ledloom list` shows; or nothing |

Each request has the `version`, which changes with any of this. A reply that has `error` also has
its `kind`.

`show` may also set the `dimmer`, and its reply has that. The replies to `show` and `wait` say in
`absent`, for each board, why it cannot be reached.

In `show`, `spans` may limit a device to a first channel and a count. A channel counts if its byte
is not 0. With `DRAWN`, it is part of a picture drawn at its device's value in `brightness`.

For each device, `show` may list in `configure` the keys of each call of that method, and the reply
to `open` has in `settings` what such calls have changed.
"""

import dataclasses
import json
import struct
from typing import Any

from ..chips.settings import Settings

VERSION = 2
LENGTHS = struct.Struct("<II")
LONGEST_REQUEST_JSON = 1 << 17
LEVEL_TYPE = "<u2"
BYTES_PER_SHOWN_CHANNEL = 3
DRAWN = 2
LONGEST_FADE_S = 86_400

Fields = dict[str, Any]


def encode(fields: Fields, data: bytes = b"") -> bytes:
    text = json.dumps(fields).encode()
    return LENGTHS.pack(len(text), len(data)) + text + data


def decode(text: bytes) -> Fields:
    """Raises `ValueError` for anything but a JSON object."""
    try:
        fields = json.loads(text)
    except RecursionError:
        fields = None
    if not isinstance(fields, dict):
        raise ValueError("it is no JSON object")
    return fields


def shape_of(name: str, settings: Settings) -> list[object]:
    """What both sides must agree on, for levels to mean the same."""
    return [name, settings.part, settings.channels, settings.max_level]


def changed_values(settings: Settings, before: Settings) -> Fields:
    values = {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}
    return {name: value for name, value in values.items() if value != getattr(before, name)}


def with_values(settings: Settings, values: Fields) -> Settings:
    """The reverse of `changed_values`, after JSON has made a list of each kind of tuple."""
    for name, value in values.items():
        if isinstance(value, list):
            kind = type(getattr(settings, name))
            value = tuple(value) if kind is tuple else kind(*value)
        settings = dataclasses.replace(settings, **{name: value})
    return settings
