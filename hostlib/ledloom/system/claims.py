"""What rigs that are served together must not share."""

from collections.abc import Sequence

from ..errors import InputError
from ..rigfile import RigConfig


def check_together(configs: Sequence[RigConfig]) -> None:
    owners: dict[str, RigConfig] = {}
    for config in configs:
        claims = [f"the LED name {led.name!r}" for led in config.leds]
        if config.gateware and not config.link.virtual:
            claims.append(f"link = {config.link.text!r}")
        for claim in claims:
            if (owner := owners.setdefault(claim, config)) is not config:
                raise InputError(f"{config.path}: {claim} is taken by {owner.path}; change one")
