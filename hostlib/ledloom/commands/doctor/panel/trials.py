"""Showing a pattern on a panel with settings that are only being tried."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ....backends import make_port
from ....chips.hub75 import PanelSettings
from ....chips.options import keyword_table
from ....errors import Error, InputError
from ....levels import Levels
from ....links.port import Port
from ....parsing.table import read_toml
from ....rig import Rig
from ....rigfile import RigConfig
from ....rigfile.device import read_device
from ....rigfile.identity import differences
from ....rigfile.limits import current_ma, within_limits

Keys = dict[str, Any]

# Those that say how the panel is wired and timed, and not which kind it is.
_KEPT_KEYS = (
    *("chip", "ports", "flexible", "invert", "outputs", "current", "max_current"),
    *("clock", "enable_width", "shortest_flash", "delays", "limits", "row_settle", "row_clock"),
)
# Whole rows are lit in one colour at level 1, which is a small share of full current.
_DEPTHS = (4, 3, 2, 1)
_ONE_PANEL = "connect only one panel, and give its `width`"


class Trials:
    """One bitstream serves them all. `port` stands in for the rig's `link`."""

    def __init__(self, config: RigConfig, name: str, port: Port | None = None) -> None:
        panel = config.device(name).settings
        if not isinstance(panel, PanelSettings):
            raise InputError(f"{name} is no HUB75 panel; test it with --walk")
        if not panel.rows.flexible:
            raise InputError(
                f"add `flexible = true` to [devices.{name}], and run `ledloom flash "
                f"{config.path}`. That one bitstream can then drive every kind of panel"
            )
        self._config, self._name = config, name
        self.width, self.height = panel.width, panel.height
        table = dict(read_toml(config.path).table("devices").named())[name].table()
        self._kept = {key: value.raw for key in _KEPT_KEYS if (value := table.get(key))}
        self._port = port or make_port(config)

    def showing_rows(self, keys: Keys, rows: slice, bands: int) -> AbstractContextManager[None]:
        """Lights R1 in those rows, on any panel whose rows light up to so many `bands`."""
        config, levels = self._trial(
            keys | {"width": bands * self.width, "height": 2 * keys["rows"]}
        )
        levels[rows, 0] = 1
        frame = config.dark_frame().with_levels({self._name: levels.ravel()})
        if not within_limits(config, frame).levels[self._name].any():
            raise InputError(
                f"`max_current` would leave the patterns dark, as they may draw "
                f"{current_ma(frame, self._name):.0f} mA; raise it, or {_ONE_PANEL}"
            )
        return self._showing(config, levels)

    def showing_pixel(self, keys: Keys, *, lane: int, output: int) -> AbstractContextManager[None]:
        """Lights one LED of row 0."""
        size = {"width": self.width, "height": self.height, "layout": {"block": self.width}}
        config, levels = self._trial(keys | size)
        levels[0, lane, output] = config.devices[self._name].settings.max_level
        return self._showing(config, levels)

    def _trial(self, keys: Keys) -> tuple[RigConfig, Levels]:
        """The rig with these keys, and dark levels by row, lane and output."""
        config, name = self._config, self._name
        assert config.hardware
        for depth in _DEPTHS:
            table = keyword_table(str(config.path), self._kept | keys | {"depth": depth})
            device = read_device(name, table, config.devices[name].power, config.board.clock)
            panel = cast(PanelSettings, device.settings)
            trial = replace(
                config,
                devices=config.devices | {name: device},
                hardware=replace(config.hardware, chains=config.hardware.chains | {name: panel}),
                displays={},
                standby_picture=None,
            )
            if not differences(config.hardware.spec, trial):
                return trial, np.zeros((panel.rows.total, panel.lanes, panel.lane_bits), np.uint16)
        raise InputError(f"the board has no room for patterns of this width; {_ONE_PANEL}")

    @contextmanager
    def _showing(self, config: RigConfig, levels: Levels) -> Iterator[None]:
        """The panel is dark afterwards, whatever ends the block."""
        with Rig(config, port=self._port) as rig:
            try:
                rig[self._name].set(levels.ravel())
                rig.show()
                rig.wait()
                with _fed(rig):
                    yield
            finally:
                rig[self._name].set(0 * levels.ravel())
                rig.show()


@contextmanager
def _fed(rig: Rig) -> Iterator[None]:
    """Keeps a watchdog from blanking the pattern while the user looks at it."""
    done = threading.Event()

    def feed() -> None:
        with suppress(Error):  # the next frame meets the same fault, and reports it
            while rig.config.watchdog_s and not done.wait(rig.poll()):
                pass

    (thread := threading.Thread(target=feed)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
