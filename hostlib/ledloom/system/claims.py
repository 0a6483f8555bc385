"""What rigs that are served together must not share."""

import os
from collections.abc import Sequence

from ..backends import backend_of
from ..errors import InputError
from ..rigfile import RigConfig


def check_together(configs: Sequence[RigConfig]) -> None:
    owners: dict[str, RigConfig] = {}
    for config in configs:
        claims = [f"the LED name {led.name!r}" for led in config.leds]
        if config.gateware and backend_of(config).has_port:
            link = config.link
            claims.append(f"link = {os.path.realpath(link.path) if link.path else link.text!r}")
            if config.load:
                claims += [
                    f"the GPIO line {line}" for line in (config.load.creset, config.load.cdone)
                ]
        claims += [
            claim for device in config.devices.values() for claim in device.settings.claims()
        ]
        for claim in claims:
            if (owner := owners.setdefault(claim, config)) is not config:
                raise InputError(f"{config.path}: {claim} is taken by {owner.path}; change one")
