"""`ledloom demo`: the main job, with no file and no hardware."""

import argparse
from pathlib import Path

from ...base.columns import columns
from ...base.errors import InputError
from ...base.outputs import PICTURE_MARK, keep_users_file
from ...pins.rules import Verdict, format_findings
from .poster import write_gif
from .show import run_demo


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--gif",
        type=Path,
        default=Path("ledloom-demo.gif"),
        metavar="FILE",
        help="where to write the modelled light (default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> int:
    _check_writable(arguments.gif)
    outcome = run_demo()
    write_gif(arguments.gif, outcome.pictures)

    rows = [("chain", "part", "channels", "bits", "refresh", "duty in its row's turn")]
    rows += [
        (c.name, c.part, f"{c.channels}", f"{c.depth}", f"{c.refresh_hz:.1f} Hz", f"{c.duty:.1%}")
        for c in outcome.chains
    ]
    violations = sum(finding.verdict is Verdict.VIOLATED for finding in outcome.findings)
    print(f"\n{format_findings(outcome.findings)}\n\n{columns(rows)}\n")
    print(f"Picture rate of the wall: {outcome.wall_frames_per_second:.0f} a second over the UART")
    print(f"Timing violations from power-on: {violations}")
    print(f"The modelled light is in {arguments.gif}")
    print("All this is measured at the pins of the simulated gateware, and none of it on silicon.")
    return 1 if violations else 0


def _check_writable(path: Path) -> None:
    """Fail now rather than after the simulation, and leave no empty file behind."""
    keep_users_file(path, "a picture", PICTURE_MARK)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        existed = path.exists()
        path.open("ab").close()
        if not existed:
            path.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another --gif") from None
