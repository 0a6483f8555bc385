"""`ledloom serve`: run the service, or make a running one read its rig files again."""

import argparse
import asyncio
from contextlib import closing
from pathlib import Path

from ..base.errors import Error, InputError
from ..rig.backends import open_backend
from ..rig.remote import find_service
from ..rigfile import RigConfig
from ..rigfile.leds import whole_leds
from ..service.leds import uleds
from ..service.serve import serve
from .shared.options import add_view_option, live_view


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rigs", metavar="RIG", type=Path, nargs="+", help="a rig file, or several")
    parser.add_argument(
        "--reload", action="store_true", help="make the running service read these rig files again"
    )
    parser.add_argument("--trace", metavar="VCD", type=Path, help="keep the virtual board's pins")
    parser.add_argument(
        "--mount", metavar="DIR", type=Path, help="offer the LEDs here through FUSE, not in sysfs"
    )
    add_view_option(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.reload:
        if arguments.trace or arguments.mount or arguments.view is not None:
            raise InputError(
                "--reload changes no option of the running service; give only the rigs"
            )
        _reload(arguments.rigs)
        return
    with live_view(arguments.view) as view:

        def announce(configs: list[RigConfig]) -> None:
            offers = []
            if leds := [led for config in configs for led in config.served_leds]:
                if arguments.mount:
                    count, folder = len(whole_leds(leds)), arguments.mount
                else:
                    count, folder = 0 if uleds.is_missing() else len(leds), uleds.CLASS
                offers.append(f"{count} LED{'s' * (count != 1)} in {folder}")
            for config in configs:
                offers += [f"{i.protocol} on {i.bind}:{i.port}" for i in config.inputs]
            if count := sum(len(config.service.play) for config in configs):
                offers.append(f"a playlist of {count}")
            if view:
                offers.append(f"view at {view.url}")
            summary = ", ".join(dict.fromkeys(offers)) or "the rig has no leds and no inputs"
            print(f"ready: {summary}", flush=True)

        asyncio.run(
            serve(
                arguments.rigs,
                on_ready=announce,
                trace=arguments.trace,
                mount=arguments.mount,
                open_boards=view.open_boards if view else open_backend,
                on_activity=view.show_activity if view else None,
            )
        )


def _reload(paths: list[Path]) -> None:
    """One broken file does not keep the others from being reloaded."""
    errors: list[Error] = []
    for path in paths:
        try:
            if not (client := find_service(path)):
                raise Error(f"no service runs {path}")
            with closing(client):
                # A reload may take minutes, so first see that the service answers at all.
                client.request("open")
                client.request("reload", may_take_long=True)
            print(f"reloaded {path}")
        except Error as error:
            errors.append(error)
    if errors:
        raise type(errors[0])("\n".join(map(str, errors)))
