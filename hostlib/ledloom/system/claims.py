"""What rigs that are served together must not share."""

from collections.abc import Sequence

from ..errors import InputError
from ..rigfile import RigConfig
from ..rigfile.claims import claims_of


def check_together(configs: Sequence[RigConfig]) -> None:
    owners: dict[str, RigConfig] = {}
    for config in configs:
        claims = [what for what, _ in claims_of(config)]
        if led := config.service.dimmer_led:
            claims.append(f"the LED name {led.name!r}")
        for what in claims:
            if (owner := owners.setdefault(what, config)) is not config:
                raise InputError(f"{config.path}: {what} is taken by {owner.path}; change one")
