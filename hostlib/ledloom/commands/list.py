"""`ledloom list`: the boards that are plugged in, the running services, and their LEDs."""

import argparse
import json
import logging
from dataclasses import asdict

from ..base.columns import columns
from ..base.errors import Error
from ..link.usb import list_adapters
from ..rig.remote import statuses
from ..service.system.marks import ServedLed, list_leds
from .shared.status import describe_status

_log = logging.getLogger(__name__)

_FORBIDDEN = "only root and the group ledloom may ask it"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON for other programs")


def run(arguments: argparse.Namespace) -> int:
    boards = [a for a in list_adapters() if a.like_a_board or a.enrolled_as]
    answers = dict(statuses())
    services = [answer for answer in answers.values() if isinstance(answer, dict)]
    unanswered = {
        path: _FORBIDDEN if isinstance(error, PermissionError) else str(error)
        for path, error in answers.items()
        if isinstance(error, Exception)
    }
    for path, reason in unanswered.items():
        _log.warning("The service at %s is not listed: %s.", path, reason)
    # Another user's service is no fault.
    status = int(any(isinstance(answer, Error) for answer in answers.values()))
    leds = [ServedLed(**led) for service in services for led in service["leds"]]
    # A service that this user may not ask still has its LEDs in sysfs.
    names = {led.name for led in leds}
    leds += [led for led in list_leds() if led.name not in names]
    if arguments.json:
        found = {
            "boards": [asdict(board) | {"link": board.link} for board in boards],
            "services": [
                each | {"leds": [led["name"] for led in each["leds"]]} for each in services
            ],
            "leds": [asdict(led) for led in leds],
            "unanswered": [{"socket": str(p), "reason": why} for p, why in unanswered.items()],
        }
        print(json.dumps(found, indent=2))
        return status
    board_rows = [(b.link, b.tty, b.usb_port, b.product, b.enrolled_as or "-") for b in boards]
    print(
        columns([("link", "port", "USB port", "product", "enrolled as"), *board_rows])
        if boards
        else "No board is plugged in."
    )
    print()
    for service in services:
        print(columns(finding[1:3] for finding in describe_status(service)), end="\n\n")
    if leds:
        led_rows = map(_row, leds)
        print(columns([("LED", "device", "part", "channel", "brightness", "trigger"), *led_rows]))
    if unanswered:
        print(f"{len(unanswered)} service(s) gave no answer, so their LEDs may be missing here.")
    elif not leds:
        print("No LED is being served.")
    return status


def _row(led: ServedLed) -> tuple[object, ...]:
    brightness = f"{led.brightness}/{led.max_brightness}"
    return led.name, led.device or "-", led.part, led.channel, brightness, led.trigger
