"""`ledloom doctor`: find out why nothing lights."""

import argparse
import signal
from collections import Counter
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path

from ...base.errors import InputError
from ...chips.driver import Health
from ...rig.backends import Backend, find_backend_in_service, keeps_light, open_backend
from ...rig.remote import find_service
from ...rig.rig import Rig
from ...rigfile import RigConfig, load
from ..shared.one_shot import ending_as_on_ctrl_c
from ..shared.options import add_gate_arguments, errors_as_json, print_json
from .examine import describe_leds, examine
from .panel import Questions, Trials, find_settings
from .report import Report, reporting
from .walk import lamp_test, tune, walk

# What is done instead of the checks. Those that show patterns have their usual `--hold`.
_HOLDS_S = {"walk": 0.5, "lamp_test": 2, "tune": 3}
_MODES = (*_HOLDS_S, "panel")
_LONGEST_HOLD_S = 3600
# A closed terminal or a `kill` must not leave a bright test pattern on.
_ENDINGS = (signal.SIGTERM, signal.SIGHUP)
_VERDICT_WIDTH = max(map(len, Health))

_announce = partial(print, flush=True)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path, metavar="RIG")
    parser.add_argument(
        "--report",
        type=Path,
        metavar="FILE",
        help="also write the versions, the rig, the board's identity and the findings, for a bug",
    )
    add_gate_arguments(parser, "a test could not be run")
    parser.add_argument(
        "--skip",
        metavar="DEVICE",
        action="append",
        default=[],
        help="leave this device out, such as one that cannot answer; give it once for each",
    )
    instead = parser.add_mutually_exclusive_group()
    add_mode = partial(instead.add_argument, metavar="DEVICE")
    add_mode(
        "--tune",
        help="instead of the checks, show patterns with which to find a chain's `enable_off`",
    )
    for option, does in {
        "--walk": "light each channel of this device, or of all, in turn",
        "--lamp-test": "light all LEDs of this device, or of all, a colour at a time",
        "--panel": "find a HUB75 panel's settings by asking what it shows",
    }.items():
        add_mode(option, nargs="?", const="", help=f"instead of the checks, {does}")
    parser.add_argument("--start", type=int, metavar="CHANNEL", help="where the walk begins")
    parser.add_argument(
        "--hold",
        type=float,
        metavar="SECONDS",
        help="how long each channel stays lit (default {walk}), each colour of --lamp-test "
        "({lamp_test}) or each pattern of --tune ({tune}); "
        "on the virtual board the default is 0".format(**_HOLDS_S),
    )


@errors_as_json
def run(arguments: argparse.Namespace) -> int:
    config = load(arguments.rig)
    mode = next((mode for mode in _MODES if getattr(arguments, mode) is not None), None)
    skip = {device.name for name in arguments.skip for device in config.canvas(name).devices}
    _check_options(arguments, mode)
    if mode == "panel":
        _guide(config, arguments.panel)
    elif mode == "tune":
        name = config.device(arguments.tune).name
        with ending_as_on_ctrl_c(*_ENDINGS), Rig(config, boards := open_backend(config)) as rig:
            hold_s = _hold_s(boards, mode, arguments.hold)
            tune(rig, boards.drivers[name], hold_s=hold_s, announce=_announce)
    elif mode:
        names = _chosen(config, getattr(arguments, mode), skip)
        _light_in_turn(config, mode, names, arguments.start or 0, arguments.hold)
    else:
        path, strict, as_json = arguments.report, arguments.strict, arguments.json
        with reporting(config, path) if path else nullcontext(Report()) as report:
            status = _examine(config, report, skip, strict=strict, as_json=as_json)
        if path and not as_json:
            print(f"Wrote {path}. It holds the whole rig file, so read it before you share it.")
        return status
    return 0


def _check_options(arguments: argparse.Namespace, mode: str | None) -> None:
    has_start, has_hold = arguments.start is not None, arguments.hold is not None
    if has_hold and not 0 <= arguments.hold <= _LONGEST_HOLD_S:
        raise InputError(f"--hold takes 0 to {_LONGEST_HOLD_S} seconds, not {arguments.hold:g}")
    if arguments.skip and mode in ("tune", "panel"):
        raise InputError(f"--{mode} tests one device; leave out --skip")
    for option in ("report", "strict", "json"):
        if getattr(arguments, option) and mode:
            given = mode.replace("_", "-")
            raise InputError(
                f"--{given} runs no checks, so there is no report; leave out --{option}"
            )
    if (has_start and mode != "walk") or (has_hold and mode not in _HOLDS_S):
        raise InputError(f"--{'start' if has_start else 'hold'} belongs to a walk; add --walk")


def _examine(
    config: RigConfig, report: Report, skip: set[str], *, strict: bool, as_json: bool
) -> int:
    subjects = [config.label(b) + name for b in config.boards for name in ("gateware", *b.devices)]
    width = max(map(len, ["LED class", *subjects]))
    checks: list[dict[str, object]] = []
    found = examine(config, on_identity=report.identities.append, skip=skip)
    for health, subject, text, leds in found:
        faulty = list(describe_leds(config, leds))
        checks.append({"verdict": health.lower(), "subject": subject, "text": text, "leds": faulty})
        head = f"{health:<{_VERDICT_WIDTH}}  {subject:<{width}}  "
        report.findings.append(head + text.replace("\n", "\n" + " " * len(head)))
        if not as_json:
            print(report.findings[-1], flush=True)
    counts = Counter(check["verdict"] for check in checks)
    failures, left = counts["failed"], counts["unchecked"]
    if as_json:
        result = "failed" if failures else "incomplete" if left else "ok"
        print_json({"result": result, "checks": checks, "skipped": sorted(skip)})
    else:
        failed = f"{failures or 'No'} check{'s' * (failures > 1)} failed."
        failed += f" Skipped: {', '.join(sorted(skip))}." * bool(skip)
        print(f"INCOMPLETE: {left} could not be run. {failed}" if left else failed)
    return 1 if failures or (strict and left) else 0


def _chosen(config: RigConfig, name: str, skip: set[str]) -> list[str]:
    every = config.canvas(name).places if name else config.devices
    if not (names := [each for each in every if each not in skip]):
        raise InputError("--skip leaves no device to light")
    return names


def _light_in_turn(
    config: RigConfig, mode: str, names: list[str], start: int, asked_s: float | None
) -> None:
    channels = max(config.devices[name].settings.channels for name in names)
    if not 0 <= start < channels:
        raise InputError(f"--start takes a channel from 0 to {channels - 1}, not {start}")
    show = partial(walk, start=start) if mode == "walk" else lamp_test
    with ending_as_on_ctrl_c(*_ENDINGS):
        try:
            backend = find_backend_in_service(config) or open_backend(config)
            with Rig(config, backend) as rig:
                show(rig, names, hold_s=_hold_s(backend, mode, asked_s), announce=_announce)
        finally:
            # A service's LEDs may have changed meanwhile, as when a link goes down.
            if client := find_service(config.path):
                with closing(client):
                    client.request("relight")


def _hold_s(backend: Backend, mode: str, asked_s: float | None) -> float:
    """Nobody watches the virtual board, and its seconds are slow."""
    is_watched = keeps_light(backend.config) or not backend.boards
    return (_HOLDS_S[mode] if is_watched else 0) if asked_s is None else asked_s


def _guide(config: RigConfig, name: str) -> None:
    panels = [name for name, device in config.devices.items() if device.settings.part == "HUB75"]
    if not name and len(panels) != 1:
        raise InputError(f"{config.path} has {len(panels)} HUB75 panels; --panel needs one's name")
    name = config.device(name or panels[0]).name
    trials = Trials(config.limited_alone(config.board_of(name)), name)
    print("Switch the panel off and on, so that it forgets any set-up. Ctrl-C leaves it dark.")
    with ending_as_on_ctrl_c(*_ENDINGS):
        lines = find_settings(trials, Questions(input))
    print(f"\nNothing has been stored. Put these lines into [devices.{name}]:\n", *lines, sep="\n")
    print(
        f"\nThen take out `flexible` and any spare pins in `pins.row`, and run `ledloom flash "
        f"{config.board_of(name).path}`.\nOnly that gateware can keep a row from staying lit."
    )
