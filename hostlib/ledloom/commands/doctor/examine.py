"""The checks in order. One that fails hides only those that depend on it."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing
from typing import Any

from ledloom_gateware.spec import Spec

from ...backends import make_port
from ...backends.checkup import check_device, check_gateware, of_board
from ...backends.connections import Connections
from ...backends.link_check import check_link
from ...chips.diagnosis import Diagnosis, FaultyLed, Health
from ...chips.driver import Driver
from ...errors import Error, LinkError, ToolError
from ...fpga import Fpga
from ...ledger import Ledger
from ...links.port import Port
from ...links.session import BoardReset
from ...remote.client import Client, find_service
from ...rigfile import RigConfig
from ..shared.status import describe_status
from .brltty import suspect_brltty
from .faulty_leds import judge_leds
from .led_class import check_led_class


def examine(
    config: RigConfig,
    *,
    port: Port | None = None,
    on_identity: Callable[[Spec], None] = lambda flashed: None,
    skip: Collection[str] = (),
) -> Iterator[Diagnosis]:
    """`port` stands in for the rig's `link`. `on_identity` is told what the board runs."""
    skipped = {config.label(config.board_of(name)) + name for name in skip}
    for found in _examine(config, port, on_identity, skip):
        # A running service tests every device.
        if found.subject not in skipped:
            yield from judge_leds(config, found)


def _examine(
    config: RigConfig, port: Port | None, on_identity: Callable[[Spec], None], skip: Collection[str]
) -> Iterator[Diagnosis]:
    try:
        if not port and (client := find_service(config.path)):
            with closing(client):
                yield from _ask_service(client)
            return
    except LinkError as error:
        yield Diagnosis(Health.FAILED, "service", str(error))
        return
    if config.served_leds:
        yield check_led_class(config)
    for board in config.boards:
        found = _check_wiring(config.limited_alone(board), port, on_identity, skip)
        yield from of_board(board.path, found) if config.rigs else found


def _check_wiring(
    config: RigConfig, port: Port | None, on_identity: Callable[[Spec], None], skip: Collection[str]
) -> Iterator[Diagnosis]:
    if config.hardware:
        yield from _check_board(config, port, on_identity, skip)
    with closing(Connections(config, None, config.buses)) as connections:
        for driver in _limited_drivers(config, connections, skip):
            try:
                connections.buses[config.buses[driver.name]].open()
                yield from check_device(config, driver)
            except LinkError as error:
                yield Diagnosis(Health.FAILED, driver.name, str(error))


def _ask_service(client: Client) -> Iterator[Diagnosis]:
    yield from describe_status(client.request("status")[0])
    try:
        checks = client.request("examine", may_take_long=True)[0]["checks"]
        for health, subject, text, leds in checks:
            yield Diagnosis(Health(health), subject, text, tuple(map(FaultyLed._make, leds)))
    except Error as error:
        yield Diagnosis(Health.FAILED, "devices", f"they could not be tested: {error}")


def _check_board(
    config: RigConfig, port: Port | None, on_identity: Callable[[Spec], None], skip: Collection[str]
) -> Iterator[Diagnosis]:
    if caution := config.link.baud_caution:
        yield Diagnosis(Health.WARNING, "link", caution)
    stage = "port"
    try:
        port = port or make_port(config)
        port.open()
        port.close()
        yield Diagnosis(Health.OK, stage, f"{port.name} can be opened")

        stage = "gateware"
        fpga = Fpga(config, port)
        with closing(Connections(config, fpga, config.on_board().devices)) as connections:
            try:
                fpga.connect()
            finally:
                if hasattr(fpga, "flashed"):
                    on_identity(fpga.flashed)
            yield from check_gateware(config, fpga)

            stage = "link"
            yield check_link(fpga.session, config.link)
            for driver in _limited_drivers(config, connections, skip):
                yield from check_device(config, driver)
                fpga.settle()
    except BoardReset as error:
        cure = "check its cable, and give the LEDs a supply of their own"
        yield Diagnosis(Health.FAILED, stage, f"{error}; {cure}")
    except (LinkError, ToolError) as error:
        yield Diagnosis(Health.FAILED, stage, str(error))
        if stage == "port":
            yield from suspect_brltty(config.link)


def _limited_drivers(
    config: RigConfig, connections: Connections, skip: Collection[str]
) -> Iterable[Driver[Any]]:
    """Some checks light the LEDs, and `max_current` holds for them too."""
    ledger = Ledger(config, {}, (drivers := connections.drivers).values())
    for name in config.devices:
        ledger.meet(name, most_ma=None)
    return [driver for name, driver in drivers.items() if name not in skip]
