"""The `[inputs.ddp]`, `[inputs.sacn]` and `[inputs.artnet]` tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from ..base.table import Table, Value
from ..base.units import SECOND
from .devices import Canvas

LOOPBACK = "127.0.0.1"
EVERY_ADDRESS = "0.0.0.0"
FULL_UNIVERSE = 512
PIXEL_UNIVERSE = 510  # 170 whole RGB pixels
_MOST_INPUTS = 256
_MOST_SENDERS = 256
PIXEL_SAMPLES = 3  # red, green and blue
_ORDERS = ("wiring", "layout")
_MERGES = ("newest", "first", "highest")


class _Protocol(NamedTuple):
    port: int
    timeout_s: float
    universes: range | None


_PROTOCOLS = {
    "ddp": _Protocol(4048, 2.5, None),
    "sacn": _Protocol(5568, 2.5, range(1, 64000)),
    # An Art-Net sender may repeat a still picture only every 4 s.
    "artnet": _Protocol(6454, 5.0, range(1 << 15)),
}


@dataclass(frozen=True, kw_only=True)
class InputConfig:
    """One stream of samples, which drives `devices`, or displays, one after the other."""

    protocol: str
    devices: tuple[str, ...]
    channels: int  # samples of the stream, for all the devices
    bind: str
    port: int
    senders: tuple[IPv4Network, ...]  # empty accepts all
    offset: int  # samples to skip before the first device
    bits: int | None  # None follows the packet, which only DDP can label
    timeout_s: float | None
    order: str = "wiring"
    merge: str = "newest"  # among senders of equal priority
    universe: int = 0
    universe_size: int | None = None  # None follows the sender
    multicast: str | None = None  # the address of the interface that joins groups

    @property
    def universes(self) -> range:
        """Every universe that may carry one of the samples."""
        sample_bytes = (self.bits or 8) // 8
        first = self.offset * sample_bytes // (self.universe_size or FULL_UNIVERSE)
        last_byte = (self.offset + self.channels) * sample_bytes - 1
        last = last_byte // (self.universe_size or PIXEL_UNIVERSE)
        return range(self.universe + first, self.universe + last + 1)


def samples_of(canvas: Canvas, order: str) -> int:
    """How many of a stream's samples it takes."""
    if order == "layout":
        return canvas.width * canvas.height * PIXEL_SAMPLES
    return canvas.channels


def read_inputs(root: Table, canvases: Mapping[str, Canvas]) -> tuple[InputConfig, ...]:
    """Each protocol has one table, or an array of them."""
    tables = root.table("inputs")
    inputs: list[InputConfig] = []
    for protocol in _PROTOCOLS:
        for value in tables.get_or(protocol, []).items():
            if len(inputs) == _MOST_INPUTS:
                value.fail(f"a rig may have {_MOST_INPUTS} inputs at most")
            new = _read_input(protocol, value.table(), canvases)
            for old in inputs:
                if (old.bind, old.port) == (new.bind, new.port) and old.protocol != protocol:
                    value.fail(f"inputs.{old.protocol} has port {new.port}; choose another")
            inputs.append(new)
    tables.finish()
    return tuple(inputs)


def _read_input(protocol: str, table: Table, canvases: Mapping[str, Canvas]) -> InputConfig:
    defaults = _PROTOCOLS[protocol]
    names = read_names(table.require("device"), canvases)
    bind = _read_address(table.get_or("bind", LOOPBACK))
    orders = {each.settings.input_order for name in names for each in canvases[name].devices}
    order = table.get_or("order", max(orders, key=_ORDERS.index)).choice(_ORDERS)
    universe, universe_size = 0, None
    if known := defaults.universes:
        universe = table.get_or("universe", known[0]).integer(known[0], known[-1])
        if value := table.get("universe_size"):
            universe_size = value.integer(1, FULL_UNIVERSE)
    config = InputConfig(
        protocol=protocol,
        devices=names,
        channels=sum(samples_of(canvases[name], order) for name in names),
        bind=bind,
        port=table.get_or("port", defaults.port).integer(1, 65535),
        senders=_read_senders(value) if (value := table.get("senders")) else (),
        offset=table.get_or("offset", 0).integer(0, 1 << 30),
        bits=_read_bits(value) if (value := table.get("bits")) else None,
        timeout_s=_read_timeout(table.get_or("timeout", defaults.timeout_s)),
        order=order,
        merge=table.get_or("merge", "newest").choice(_MERGES),
        universe=universe,
        universe_size=universe_size,
        multicast=_read_multicast(table, bind) if protocol == "sacn" else None,
    )
    table.finish()
    if config.merge == "highest" and config.bits == 16 and (universe_size or 0) % 2:
        table.fail('merge = "highest" needs whole 16-bit channels; make `universe_size` even')
    if known and config.universes[-1] not in known:
        table.fail(
            f"the devices would reach universe {config.universes[-1]}, and the last one is "
            f"{known[-1]}; lower `universe` or `offset`"
        )
    return config


def read_names(value: Value, canvases: Mapping[str, Canvas]) -> tuple[str, ...]:
    names = tuple(
        item.text() if item.text() in canvases else item.choice(canvases) for item in value.items()
    )
    if not names or len(set(names)) < len(names):
        value.fail("must name a device, or list several devices once each")
    for name in names:
        if twice := (canvases[name].places.keys() - {name}) & set(names):
            value.fail(f"{min(twice)!r} is part of the display {name!r}; name only one of them")
    return names


def _read_address(value: Value) -> str:
    if value.text().lower() == "localhost":
        return LOOPBACK
    try:
        address = IPv4Address(value.text())
    except ValueError:
        address = None
    if address is None or address.is_multicast or address.is_reserved:
        value.fail(
            f'{value.text()[:60]!r} is not the IPv4 address of a host; write "{LOOPBACK}", '
            f'one of this computer\'s own addresses, or "{EVERY_ADDRESS}" for all of them'
        )
    return str(address)


def _read_senders(value: Value) -> tuple[IPv4Network, ...]:
    if not 1 <= len(value.items()) <= _MOST_SENDERS:
        value.fail(f"must list 1 to {_MOST_SENDERS} senders; leave it out to accept all")
    networks = []
    for item in value.items():
        text = LOOPBACK if item.text().lower() == "localhost" else item.text()
        try:
            networks.append(IPv4Network(text, strict=False))
        except ValueError:
            item.fail(f'{text[:60]!r} is not an IPv4 address or a network such as "10.0.0.0/24"')
    return tuple(networks)


def _read_bits(value: Value) -> int:
    if value.word not in ("8", "16"):
        value.fail("must be 8 or 16")
    return value.integer(8, 16)


def _read_timeout(value: Value) -> float | None:
    if isinstance(value.raw, str) and value.text().lower() == "never":
        return None
    if value.raw == 0:
        value.fail('write "never" to keep the last frame for ever')
    return value.quantity(SECOND, 0.1, 86400)


def _read_multicast(table: Table, bind: str) -> str | None:
    value = table.get("multicast")
    if value is None or isinstance(value.raw, bool):
        wanted = value.boolean() if value else bind == EVERY_ADDRESS
        interface = EVERY_ADDRESS if wanted else None
    else:
        interface = _read_address(value)
    if value and interface and bind != EVERY_ADDRESS:
        value.fail(f'Linux delivers multicast only with bind = "{EVERY_ADDRESS}"')
    return interface
