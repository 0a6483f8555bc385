"""The checks in order. One that fails hides only those that depend on it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Any

from ledloom_gateware.spec import Spec

from ...backends import backend_of
from ...backends.connections import Connections
from ...chips.diagnosis import Diagnosis, Health, Surroundings
from ...chips.driver import Driver
from ...errors import LinkError, ToolError
from ...fpga import Fpga
from ...links.port import Port
from ...links.session import BoardReset
from ...remote.client import find_service
from ...rigfile import RigConfig
from ...rigfile.identity import gains_of_flashing
from ...rigfile.wires import signals_of
from ...supply import Supply
from ..shared.status import describe_status
from .brltty import suspect_brltty
from .led_class import check_led_class
from .link import check_link


def examine(
    config: RigConfig,
    *,
    port: Port | None = None,
    on_identity: Callable[[Spec], None] = lambda flashed: None,
) -> Iterator[Diagnosis]:
    """`port` stands in for the rig's `link`. `on_identity` is told what the board runs."""
    try:
        if not port and (client := find_service(config.path)):
            with closing(client):
                yield from describe_status(client.request("status")[0])
            advice = "the service has the board; stop it to have the link and the chips tested"
            yield Diagnosis(Health.UNCHECKED, "devices", advice)
            return
    except LinkError as error:
        yield Diagnosis(Health.FAILED, "service", str(error))
        return
    if config.leds:
        yield check_led_class(config)
    if config.hardware:
        yield from _check_board(config, port, on_identity)
    with closing(Connections(config, None)) as connections:
        for driver in _limited_drivers(config, connections):
            try:
                connections.buses[config.buses[driver.name]].open()
                yield from _check_device(config, driver)
            except LinkError as error:
                yield Diagnosis(Health.FAILED, driver.name, str(error))


def _check_board(
    config: RigConfig, port: Port | None, on_identity: Callable[[Spec], None]
) -> Iterator[Diagnosis]:
    if caution := config.link.baud_caution:
        yield Diagnosis(Health.WARNING, "link", caution)
    stage = "port"
    try:
        port = port or backend_of(config).make_port(config)
        port.open()
        port.close()
        yield Diagnosis(Health.OK, stage, f"{port.name} can be opened")

        stage = "gateware"
        fpga = Fpga(config, port)
        with closing(Connections(config, fpga)) as connections:
            try:
                fpga.connect()
            finally:
                if hasattr(fpga, "flashed"):
                    on_identity(fpga.flashed)
            yield Diagnosis(Health.OK, stage, f"the {fpga.flashed.board} can drive this rig")
            if gains := gains_of_flashing(fpga.flashed, config):
                text = f"it works, but after `ledloom flash`, {'; and '.join(gains)}"
                yield Diagnosis(Health.WARNING, stage, text)

            stage = "link"
            yield check_link(fpga.session, config.link)
            for driver in _limited_drivers(config, connections):
                if driver.name not in config.buses:
                    yield from _check_device(config, driver)
                    fpga.settle()
    except BoardReset as error:
        cure = "check its cable, and give the LEDs a supply of their own"
        yield Diagnosis(Health.FAILED, stage, f"{error}; {cure}")
    except (LinkError, ToolError) as error:
        yield Diagnosis(Health.FAILED, stage, str(error))
        if stage == "port":
            yield from suspect_brltty(config.link)


def _limited_drivers(config: RigConfig, connections: Connections) -> Iterable[Driver[Any]]:
    """Some checks light the LEDs, and `max_current` holds for them too."""
    drivers = connections.drivers()
    Supply(config, drivers, connections.settle)
    return drivers.values()


def _check_device(config: RigConfig, driver: Driver[Any]) -> Iterator[Diagnosis]:
    rig = {name: each.settings for name, each in config.devices.items()}
    layout = config.devices[driver.name].layout
    return driver.check(Surroundings(signals_of(config, driver.name), layout, rig))
