"""`ledloom dim`: scale the light of every source at once."""

import argparse
import re
from contextlib import closing
from pathlib import Path

from ..errors import Error, InputError, LinkError
from ..parsing.units import SECOND
from ..picture.colour import parse_factor
from ..remote.client import Client, find_service
from ..remote.messages import LONGEST_FADE_S
from ..rigfile import load
from ..saved import save_dimmer, saved_dimmer
from .shared.one_shot import fail_for_absent, one_shot
from .shared.status import percent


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
    parser.add_argument(
        "--fade", type=_duration, default=0, metavar="TIME", help="such as 2 or 500ms"
    )
    parser.add_argument("--trace", type=Path, metavar="VCD", help="record the virtual board's pins")


def run(arguments: argparse.Namespace) -> None:
    level = _level(" ".join(arguments.level)) if arguments.level else None
    if level is None and (arguments.fade or arguments.trace):
        raise InputError("give a LEVEL, such as 50%")
    # The service is asked first, since a rig file that is being edited must not stop the dimmer.
    if not arguments.trace and (client := find_service(arguments.rig)):
        with closing(client):
            _ask_service(client, level, arguments.fade)
        return
    config = load(arguments.rig)
    if level is None:
        print(percent(saved_dimmer(config.path)))
        return
    with one_shot(config, arguments.trace) as rig:
        save_dimmer(config.path, level)
        rig.fade(level, arguments.fade)


def _ask_service(client: Client, level: float | None, fade_s: float) -> None:
    if (present := client.request("open")[0].get("dimmer")) is None:
        raise LinkError("the running service is too old for a dimmer; restart it")
    if level is None:
        print(percent(present))
        return
    client.request("dim", dimmer=level, fade_s=fade_s)
    try:
        client.request("save")
        if any(client.request("wait")[0]["absent"]):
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


def _duration(text: str) -> float:
    if doubt := SECOND.doubt(text, LONGEST_FADE_S):
        raise argparse.ArgumentTypeError(doubt)
    if (
        seconds := SECOND.parse(text, LONGEST_FADE_S)
    ) is None or not 0 <= seconds <= LONGEST_FADE_S:
        raise argparse.ArgumentTypeError(f"must be from 0 to {LONGEST_FADE_S} s, not {text!r}")
    return seconds
