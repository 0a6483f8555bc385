"""`ledloom uleds`: build the uleds module for a kernel that lacks it."""

import argparse
import os
from pathlib import Path

from ..base.errors import Error
from ..service.system import run_program
from ..service.system.module import build_module, install_module


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--kernel", metavar="RELEASE", default=os.uname().release, help="default: the running one"
    )
    parser.add_argument(
        "--headers", metavar="DIR", type=Path, help="default: /lib/modules/RELEASE/build"
    )
    parser.add_argument(
        "--source",
        metavar="PATH",
        type=Path,
        help="a kernel tree, a tar archive or uleds.c; default: the linux-source package",
    )
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help="only leave uleds.ko here, and do not install it"
    )


def run(arguments: argparse.Namespace) -> None:
    release, headers, source = arguments.kernel, arguments.headers, arguments.source
    if arguments.out:
        print(f"wrote {build_module(release, arguments.out, headers=headers, source=source)}")
        return
    if os.geteuid():
        raise Error("installing a module needs root: use sudo, or only build it with --out DIR")
    install_module(release, headers=headers, source=source)
    print(f"installed uleds for {release}; DKMS will build it for each new kernel that has headers")
    if release == os.uname().release:
        run_program("modprobe", "uleds")
        print("loaded uleds; restart a running service to get its LEDs")
