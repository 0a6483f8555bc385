"""The answers to what a client can ask. `rig/remote.py` lists the requests."""

import asyncio
from collections.abc import Awaitable, Callable

import numpy as np

from ..base.errors import InputError
from ..chips import make_device
from ..chips.settings import Settings
from ..rig.remote import (
    BYTES_PER_SHOWN_CHANNEL,
    DRAWN,
    LEVEL_TYPE,
    LONGEST_FADE_S,
    Fields,
    Message,
    changed_values,
    shape_of,
)
from ..rigfile.wires import place_of
from .mixer import at_brightness
from .player import ClientActivity
from .served import ServedRig


class Requests:
    """Of one client."""

    def __init__(self, rig: ServedRig, reload: Callable[[], Awaitable[None]], pid: int) -> None:
        self._rig = rig
        self._reload = reload
        self._client = ClientActivity(pid)
        self._first_brightness = {n: d.colour.brightness for n, d in rig.config.devices.items()}

    def longest_data(self) -> int:
        devices = self._rig.config.devices.values()
        return BYTES_PER_SHOWN_CHANNEL * sum(device.settings.channels for device in devices)

    def answer(self, request: Fields, data: bytes) -> Message | Awaitable[Message]:
        """Raises `ValueError` for a request that makes no sense, and changes nothing then."""
        rig = self._rig
        match request.get("do"):
            case "show":
                hidden = self._show(request, data)
                return {"hidden": hidden, "dimmer": rig.dimmer.level, "absent": rig.absent()}, b""
            case "wait":
                rig.mixer.flush()
                return rig.shown(lambda: ({"absent": rig.absent()}, b""))
            case "relight":
                rig.mixer.relight_leds()
                return {}, b""
            case "open":
                levels = np.concatenate([*rig.mixer.own_levels().values()])
                reply: Fields = {"devices": self._shapes(), "settings": self._configured()}
                return reply, levels.astype(LEVEL_TYPE).tobytes()
            case "dim":
                if "dimmer" in request:
                    fade_s = _number(request.get("fade_s", 0), "a fade", LONGEST_FADE_S)
                    rig.dimmer.set(_number(request["dimmer"], "the dimmer"), fade_s)
                return {"dimmer": rig.dimmer.level}, b""
        return self._answer_later(request)

    async def _answer_later(self, request: Fields) -> Message:
        rig = self._rig
        match request.get("do"):
            case "save":
                await asyncio.to_thread(rig.dimmer.saver.now)
            case "operate":
                device, operation = request.get("device"), request.get("operation")
                if not (isinstance(device, str) and isinstance(operation, str)):
                    raise ValueError("it names no device and no operation")
                rig.mixer.flush()
                return {"result": await rig.operate(rig.config.device(device).name, operation)}, b""
            case "status":
                return await rig.status(), b""
            case "examine":
                return {"checks": await rig.examine()}, b""
            case "reload":
                await self._reload()
            case _:
                raise ValueError("it asks for nothing that is known")
        return {}, b""

    def close(self) -> None:
        self._rig.player.note_leaving(self._client)

    def _shapes(self) -> list[list[object]]:
        return [shape_of(name, each.settings) for name, each in self._rig.config.devices.items()]

    def _configured(self) -> dict[str, Fields]:
        rig = self._rig
        return {
            name: changed_values(rig.settings[name], device.settings)
            for name, device in rig.config.devices.items()
        }

    def _configure(self, name: str, calls: object) -> Settings:
        """The device's settings after these calls, checked as a program's own would be."""
        if not (isinstance(calls, list) and all(isinstance(keys, dict) for keys in calls)):
            raise ValueError("it has no keys to configure")
        place = place_of(self._rig.config, name, self._rig.operate)
        device = make_device(name, self._rig.settings[name], place)
        if not hasattr(device, "configure"):
            raise ValueError(f"{name!r} has nothing to configure")
        try:
            for keys in calls:
                device.configure(**keys)
        except (ValueError, TypeError) as error:
            raise InputError(str(error)) from None
        settings: Settings = device.settings
        return settings

    def _show(self, request: Fields, data: bytes) -> list[str]:
        """The devices among these on which a network input hides the levels."""
        shapes, calls = request.get("devices"), request.get("configure", {})
        gains, spans = request.get("brightness", {}), request.get("spans", {})
        if not (isinstance(shapes, list) and all(type(x) is dict for x in (calls, gains, spans))):
            raise ValueError("it names no devices")
        known, changes, painted, start = self._shapes(), [], [], 0
        for shape in shapes:
            if shape not in known:
                raise InputError("the service has reloaded with other devices; connect again")
            device = self._rig.config.devices[shape[0]]
            first, count = _span(spans.get(device.name), device.settings.channels)
            levels = np.frombuffer(data, LEVEL_TYPE, count, start)
            marks = data[start + levels.nbytes : (start := start + BYTES_PER_SHOWN_CHANNEL * count)]
            if count and levels.item(levels.argmax()) > device.settings.max_level:
                raise ValueError(f"a level is too high for {device.name!r}")
            gain = _number(gains.get(device.name, 0), "a brightness")
            # Masks are slow, and most frames need none.
            each = np.frombuffer(marks, np.uint8, count)
            chosen = 0 not in marks or each != 0
            drawn = levels / gain if gain and DRAWN in marks else np.array(np.nan)
            if drawn.ndim and marks.count(DRAWN) < count:
                drawn[each != DRAWN] = np.nan
            # The client does not read the rig file again at a reload.
            if device.colour.brightness != self._first_brightness.get(device.name):
                levels = at_brightness(device, levels, drawn)
            changes.append((device.name, levels, chosen, drawn, first))
            if marks.lstrip(b"\0"):
                painted.append(device.name)
        if start != len(data):
            raise ValueError("its levels do not match its channels")
        dimmer = _number(request["dimmer"], "the dimmer") if "dimmer" in request else None
        configured = {n: self._configure(n, calls[n]) for n, *_ in changes if n in calls}
        if configured:
            self._rig.settings = {**self._rig.settings, **configured}
        for change in changes:
            self._rig.mixer.paint(*change)
        if painted:
            self._rig.player.note_frame(self._client, painted)
        for name in configured:
            self._rig.mixer.touch(name)
        if dimmer is not None:
            # Last, so that it goes out in one frame with the levels.
            self._rig.dimmer.set(dimmer)
        return [name for name, *_ in changes if self._rig.mixer.is_overridden(name)]


def _span(value: object, channels: int) -> tuple[int, int]:
    match value:
        case None:
            return 0, channels
        case [int(first), int(count)] if 0 <= first <= first + count <= channels:
            return first, count
    raise ValueError("it has channels that the device has not")


def _number(value: object, what: str, most: float = 1) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= most:
        raise ValueError(f"{what} must be a number from 0 to {most}")
    return float(value)
