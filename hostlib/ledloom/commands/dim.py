"""`ledloom dim`: scale the light of every source at once."""

import argparse
import logging
import math
import re
from collections.abc import Collection
from contextlib import closing, nullcontext, suppress
from pathlib import Path

from ..base.errors import Error, InputError
from ..base.saved import SERVICE_FOLDERS, own_folder, save_dimmer, saved_dimmer
from ..base.table import from_options
from ..base.units import SECOND
from ..picture.colour import parse_factor
from ..rig.backends import keeps_light
from ..rig.backends.records import dimmer_subject
from ..rig.backends.service import wait_patiently
from ..rig.remote import LONGEST_FADE_S, Client, find_service
from ..rigfile import RigConfig, load
from ..rigfile.frame import faded
from ..service.system.unit import installed
from .shared.one_shot import UnknownLevels, fail_for_absent, in_turn, one_shot
from .shared.status import percent

_log = logging.getLogger(__name__)

_MOST_SAVES_IN_A_FADE = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [-h] [--fade TIME] [--trace VCD] [-v] RIG [LEVEL]"
    # Or else -5% would be taken for an unknown option, and get no useful message.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.add_argument("rig", type=Path, metavar="RIG")
    # "50 %" is two words. With nargs="*", argparse would not find a LEVEL that follows an option.
    parser.add_argument(
        "level",
        nargs="+",
        metavar="LEVEL",
        help="0%% to 100%%, or a factor from 0 to 1; left out, the level is printed",
    ).required = False
    parser.add_argument("--fade", default=0, metavar="TIME", help="such as 2 or 500ms")
    parser.add_argument("--trace", type=Path, metavar="VCD", help="record the virtual board's pins")


def run(arguments: argparse.Namespace) -> None:
    options = from_options({"fade": arguments.fade}).table()
    fade_s = options.require("fade").quantity(SECOND, 0, LONGEST_FADE_S)
    level = _level(" ".join(arguments.level)) if arguments.level else None
    if level is None and (fade_s or arguments.trace):
        raise InputError("give a LEVEL, such as 50%")
    # The service is asked first, since a rig file that is being edited must not stop the dimmer.
    if not arguments.trace and (client := find_service(arguments.rig)):
        with closing(client):
            _ask_service(client, level, fade_s)
        return
    config = load(arguments.rig)
    if level is None:
        print(percent(saved_dimmer(dimmer_subject(config))))
        return
    with nullcontext() if keeps_light(config) else in_turn(config):
        try:
            _fade(config, level, fade_s, arguments.trace)
        except UnknownLevels as error:
            if level:
                save_dimmer(dimmer_subject(config), level)
                raise Error(f"the level is saved, but the light has not changed: {error}") from None
            _log.warning("Some levels are unknown, so raising the dimmer will not bring them back.")
            _fade(config, 0, 0, arguments.trace, replaces=config.devices)
    is_installed = config.path.resolve() in map(Path.resolve, installed().rigs)
    if is_installed and own_folder() not in SERVICE_FOLDERS:
        raise Error(
            "the installed service keeps its own dimmer, which this user cannot change while the "
            "service is stopped; use sudo"
        )


def _fade(
    config: RigConfig,
    level: float,
    fade_s: float,
    trace: Path | None,
    replaces: Collection[str] = (),
) -> None:
    with one_shot(config, trace, replaces=replaces, adds_to=config.devices) as rig:
        subject, first = dimmer_subject(config), rig.dimmer
        parts = min(max(math.ceil(fade_s), 1), _MOST_SAVES_IN_A_FADE)
        try:
            # What is saved keeps up with the light, in case the command is killed.
            for part in range(1, parts):
                rig.fade(faded(first, level, part / parts), fade_s / parts)
                with suppress(Error):
                    save_dimmer(subject, rig.dimmer)
            rig.fade(level, fade_s / parts)
        finally:
            try:
                save_dimmer(subject, rig.dimmer)
            except Error as error:
                raise Error(f"the light has changed, but {error}") from None


def _ask_service(client: Client, level: float | None, fade_s: float) -> None:
    if level is None:
        print(percent(client.request("dim")[0]["dimmer"]))
        return
    client.request("dim", dimmer=level, fade_s=fade_s)
    try:
        client.request("save")
        if any(wait_patiently(client)["absent"]):
            boards = client.request("status")[0]["boards"]
            fail_for_absent([board["rig"] for board in boards if board["fault"]])
    except Error as error:
        raise type(error)(f"the service has taken the level, but {error}") from None


def _level(text: str) -> float:
    if (level := parse_factor(text.strip())) is None:
        raise InputError(
            f"the dimmer goes from 0% to 100%, or from 0 to 1, and {text!r} is neither"
        )
    return abs(level)
