"""A rig that the running service drives, as `ledloom.connect` gives it."""

import logging
import time
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...chips.device import Device, Edits
from ...rigfile import RigConfig
from ...rigfile.frame import Frame
from ...rigfile.limits import within_limits
from ..remote import LEVEL_TYPE, Client, Fields, find_service, shape_of, with_values
from .base import Backend
from .boards import SILENT

_log = logging.getLogger(__name__)

_IDLE_POLL_S = 1.0
_ASK_AGAIN_S = 0.05
# A frame that follows another this closely does not wait for its reply, which the next call reads.
STREAM_GAP_S = 0.005


class ServiceBackend(Backend):
    """What it shows stays after it is closed.

    The devices start with the service's levels and settings. Only what was set or configured since
    the last frame is sent, so that what others have set is left alone.

    Raises:
        InputError: if the service runs other devices than the rig file now has.
        LinkError: if the service has gone, or cannot reach its board.
        DeviceError: from `wait` and `close`, if an I2C chip has failed.
    """

    def __init__(self, config: RigConfig, client: Client) -> None:
        super().__init__(config)
        self._client = client
        self._opened_s = time.monotonic()
        self._shown_s: float | None = None
        self._dimmer, self._dimmer_is_staged = 1.0, False
        self._hidden: set[str] = set()
        self._edits = {
            name: _no_edits(device.settings.channels) for name, device in config.devices.items()
        }
        try:
            self._opening, self._first_levels = client.request("open")
            shapes = [shape_of(name, device.settings) for name, device in config.devices.items()]
            if self._opening["devices"] != shapes:
                raise InputError(
                    f"the devices in {config.path} have changed since the service read it; run "
                    "`sudo systemctl reload ledloom`, or `ledloom serve --reload RIG`"
                )
        except BaseException:
            client.close()
            raise

    @property
    def now(self) -> float:
        return time.monotonic() - self._opened_s

    @property
    def dimmer(self) -> float:
        """Others may move it at any time, so the service is asked."""
        if not (self._dimmer_is_staged or self._client.is_closed):
            self._dimmer = self._client.request("dim")[0]["dimmer"]
        return self._dimmer

    @dimmer.setter
    def dimmer(self, factor: float) -> None:
        self._dimmer, self._dimmer_is_staged = factor, True

    def adopt(self, devices: Mapping[str, Device[Any]]) -> None:
        levels = np.frombuffer(self._first_levels, LEVEL_TYPE)
        for name, device in devices.items():
            device.set(levels[: device.channels])
            levels = levels[device.channels :]
            if values := self._opening["settings"][name]:
                device.settings = with_values(device.settings, values)
            device.edits = self._edits[name]

    def send(self, frame: Frame) -> None:
        changed, spans, data = {}, {}, b""
        for name, edits in self._edits.items():
            counts = edits.channels.tobytes()
            first, stop = max(counts.find(1), 0), counts.rfind(1) + 1
            if stop or edits.keys:
                changed[name], spans[name] = edits, (first, stop - first)
                marks = edits.channels.view(np.uint8) + edits.drawn.view(np.uint8)
                data += frame.levels[name][first:stop].astype(LEVEL_TYPE, copy=False).tobytes()
                data += marks[first:stop].tobytes()
        fields: Fields = {"devices": [shape_of(name, frame.settings[name]) for name in changed]}
        fields["spans"] = spans
        fields["brightness"] = {n: self.config.devices[n].colour.brightness for n in changed}
        if keys := {name: edits.keys for name, edits in changed.items() if edits.keys}:
            fields["configure"] = keys
        if self._dimmer_is_staged:
            fields["dimmer"] = self._dimmer
        before_s, self._shown_s = self._shown_s, time.monotonic()
        is_stream = before_s is not None and self._shown_s - before_s < STREAM_GAP_S
        may_lag = is_stream and not (keys or self._dimmer_is_staged)
        reply, _ = (self._client.post if may_lag else self._client.request)("show", data, **fields)
        self._dimmer_is_staged = False
        for edits in changed.values():
            edits.channels[:] = edits.drawn[:] = False
            edits.keys.clear()
        if reply:
            self._dimmer = reply["dimmer"]
            for name in set(reply["hidden"]) - self._hidden:
                self._hidden.add(name)
                _log.warning(
                    "%s shows a network input, and gets these levels once that stops", name
                )
            self._take_absent(reply)
        if self.on_sent:
            self._tell(within_limits(self.config, frame, self._dimmer))

    def wait(self, seconds: float) -> None:
        self._take_absent(self._client.request("wait")[0])
        if seconds:
            time.sleep(seconds)

    def poll(self) -> float:
        """The service does all the upkeep."""
        return _IDLE_POLL_S

    def operate(self, device: str, operation: str) -> Any:
        # The next frame must reach a chip that was reset, even if nothing has been set.
        if not self._edits[device].keys:
            self._edits[device].keys.append({})
        return self._client.request("operate", device=device, operation=operation)[0]["result"]

    def _finish(self) -> None:
        with closing(self._client):
            if self._shown_s is not None and not self._client.is_closed:
                self._take_absent(wait_patiently(self._client))

    def _take_absent(self, reply: Fields) -> None:
        reasons = zip(self.config.boards, reply["absent"], strict=False)
        self._note_absent({board.path: why for board, why in reasons if why})


def wait_patiently(client: Client) -> Fields:
    """The reply to `wait`, once a board that has just fallen silent has answered or is given up."""
    while SILENT in (reply := client.request("wait")[0])["absent"]:
        time.sleep(_ASK_AGAIN_S)
    return reply


def _no_edits(channels: int) -> Edits:
    return Edits(np.zeros(channels, np.bool_), np.zeros(channels, np.bool_), [])


def find_backend_in_service(config: RigConfig) -> ServiceBackend | None:
    """None if no service runs this rig file."""
    client = find_service(config.path)
    return ServiceBackend(config, client) if client else None
