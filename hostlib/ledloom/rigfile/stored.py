"""Whether the bitstream that a rig's `load` names is still the right one."""

from ledloom_gateware.spec import Spec

from .config import RigConfig
from .identity import differences


def fault_of_stored(stored: Spec, config: RigConfig) -> str | None:
    """Why it must not be loaded."""
    assert config.load and config.gateware
    wanted, reasons = config.gateware, differences(stored, config)
    for what in ("fpga", "oscillator_pin", "link_pins"):
        if getattr(stored, what) != getattr(wanted, what):
            reasons.append(f"its {what.replace('_', ' ')} setting is {getattr(stored, what)}")
    if bool(stored.standby) != bool(wanted.standby):
        reasons.append(f"it has {'a' if stored.standby else 'no'} standby picture")
    elif stored.standby != wanted.standby and stored.standby_source not in (
        "",
        wanted.standby_source,
    ):
        reasons.append("it has another standby picture, or one for another `max_current` or wiring")
    if not reasons:
        return None
    why = "; ".join(reasons[:3])
    return f"{config.load.bitstream} was built for another rig: {why}. {_cure(config)}"


def staleness_of_stored(stored: Spec, config: RigConfig) -> str | None:
    """Each unit's calibration changes the standby picture a little, and so may an upgrade."""
    assert config.load and config.gateware
    if stored.standby == config.gateware.standby:
        return None
    return (
        f"{config.load.bitstream} is stale: it drives this rig, but its standby picture is "
        f"from another calibration or release. {_cure(config)}"
    )


def _cure(config: RigConfig) -> str:
    return f"Run `ledloom build {config.path}`, and copy its .bin file here"
