"""`ledloom doctor`: find out why nothing lights."""

import argparse
import signal
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from functools import partial
from pathlib import Path

from ...base.errors import InputError
from ...chips.driver import Health
from ...rig.backends import Backend, find_backend_in_service, keeps_light, open_backend
from ...rig.remote import find_service
from ...rig.rig import Rig
from ...rigfile import RigConfig, load
from ..shared.options import add_gate_arguments, print_json, reporting_errors
from .examine import describe_leds, examine
from .panel import Questions, Trials, find_settings
from .report import Report, reporting
from .walk import lamp_test, tune, walk

HOLD_S = 0.5
TUNE_HOLD_S = 3
LAMP_HOLD_S = 2
LONGEST_HOLD_S = 3600
_VERDICT_WIDTH = max(map(len, Health))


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
    instead.add_argument(
        "--tune",
        metavar="DEVICE",
        help="instead of the checks, show patterns with which to find a chain's `enable_off`",
    )
    instead.add_argument(
        "--walk",
        metavar="DEVICE",
        nargs="?",
        const="",
        help="instead of the checks, light each channel of this device, or of all, in turn",
    )
    instead.add_argument(
        "--lamp-test",
        metavar="DEVICE",
        nargs="?",
        const="",
        help="instead of the checks, light all LEDs of this device, or of all, a colour at a time",
    )
    instead.add_argument(
        "--panel",
        metavar="DEVICE",
        nargs="?",
        const="",
        help="instead of the checks, find a HUB75 panel's settings by asking what it shows",
    )
    parser.add_argument("--start", type=int, metavar="CHANNEL", help="where the walk begins")
    parser.add_argument(
        "--hold",
        type=float,
        metavar="SECONDS",
        help=f"how long each channel stays lit (default {HOLD_S}), each colour of --lamp-test "
        f"({LAMP_HOLD_S}) or each pattern of --tune ({TUNE_HOLD_S}); "
        "on the virtual board the default is 0",
    )


def run(arguments: argparse.Namespace) -> int:
    with reporting_errors(arguments):
        return _run(arguments)


def _run(arguments: argparse.Namespace) -> int:
    config = load(arguments.rig)
    if arguments.hold is not None and not 0 <= arguments.hold <= LONGEST_HOLD_S:
        raise InputError(f"--hold takes 0 to {LONGEST_HOLD_S} seconds, not {arguments.hold:g}")
    modes = [
        mode
        for mode in ("walk", "lamp_test", "tune", "panel")
        if getattr(arguments, mode) is not None
    ]
    skip = {device.name for name in arguments.skip for device in config.canvas(name).devices}
    if skip and {"tune", "panel"} & {*modes}:
        raise InputError(f"--{modes[0]} tests one device; leave out --skip")
    for option in ("report", "strict", "json"):
        if getattr(arguments, option) and modes:
            raise InputError(
                f"--{modes[0].replace('_', '-')} runs no checks, so there is no report; "
                f"leave out --{option}"
            )
    if arguments.tune is not None and arguments.start is None:
        device = config.device(arguments.tune)
        with Rig(config, boards := open_backend(config)) as rig:
            hold_s = _hold_s(boards, arguments.hold, TUNE_HOLD_S)
            tune(
                rig, boards.drivers[device.name], hold_s=hold_s, announce=partial(print, flush=True)
            )
        return 0
    if arguments.walk is not None:
        _walk(config, _chosen(config, arguments.walk, skip), arguments.start or 0, arguments.hold)
        return 0
    if arguments.lamp_test is not None and arguments.start is None:
        _test_lamps(config, _chosen(config, arguments.lamp_test, skip), arguments.hold)
        return 0
    if arguments.start is not None or arguments.hold is not None:
        raise InputError("--start and --hold belong to a walk; add --walk")
    if arguments.panel is not None:
        _guide(config, arguments.panel)
        return 0
    path = arguments.report
    with reporting(config, path) if path else nullcontext(Report()) as report:
        status = _examine(config, report, skip, strict=arguments.strict, as_json=arguments.json)
    if path and not arguments.json:
        print(f"Wrote {path}. It holds the whole rig file, so read it before you share it.")
    return status


def _examine(
    config: RigConfig, report: Report, skip: set[str], *, strict: bool, as_json: bool
) -> int:
    subjects = [config.label(b) + name for b in config.boards for name in ("gateware", *b.devices)]
    width = max(map(len, ["LED class", *subjects]))
    checks: list[dict[str, object]] = []
    for health, subject, text, leds in examine(
        config, on_identity=report.identities.append, skip=skip
    ):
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


@contextmanager
def _borrowed(config: RigConfig) -> Iterator[tuple[Rig, Backend]]:
    """A service's LEDs may change during a test, as when a link goes down, so it relights them."""
    _end_as_on_ctrl_c()
    try:
        backend = find_backend_in_service(config) or open_backend(config)
        with Rig(config, backend) as rig:
            yield rig, backend
    finally:
        if client := find_service(config.path):
            with closing(client):
                client.request("relight")


def _test_lamps(config: RigConfig, names: list[str], hold_s: float | None) -> None:
    with _borrowed(config) as (rig, backend):
        hold_s = _hold_s(backend, hold_s, LAMP_HOLD_S)
        lamp_test(rig, names, hold_s=hold_s, announce=partial(print, flush=True))


def _walk(config: RigConfig, names: list[str], start: int, hold_s: float | None) -> None:
    channels = max(config.devices[name].settings.channels for name in names)
    if not 0 <= start < channels:
        raise InputError(f"--start takes a channel from 0 to {channels - 1}, not {start}")
    with _borrowed(config) as (rig, backend):
        hold_s = _hold_s(backend, hold_s, HOLD_S)
        walk(rig, names, start=start, hold_s=hold_s, announce=partial(print, flush=True))


def _guide(config: RigConfig, name: str) -> None:
    panels = [name for name, device in config.devices.items() if device.settings.part == "HUB75"]
    if not name and len(panels) != 1:
        raise InputError(f"{config.path} has {len(panels)} HUB75 panels; --panel needs one's name")
    name = config.device(name or panels[0]).name
    trials = Trials(config.limited_alone(config.board_of(name)), name)
    print("Switch the panel off and on, so that it forgets any set-up. Ctrl-C leaves it dark.")
    _end_as_on_ctrl_c()
    lines = find_settings(trials, Questions(input))
    print(f"\nNothing has been stored. Put these lines into [devices.{name}]:\n", *lines, sep="\n")
    print(
        f"\nThen take out `flexible` and any spare pins in `pins.row`, and run `ledloom flash "
        f"{config.board_of(name).path}`.\nOnly that gateware can keep a row from staying lit."
    )


def _end_as_on_ctrl_c() -> None:
    """A closed terminal or a `kill` must not leave a bright test pattern on either."""
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)


def _hold_s(backend: Backend, asked_s: float | None, usual_s: float) -> float:
    """Nobody watches the virtual board, and its seconds are slow."""
    is_watched = keeps_light(backend.config) or not backend.boards
    return (usual_s if is_watched else 0) if asked_s is None else asked_s
