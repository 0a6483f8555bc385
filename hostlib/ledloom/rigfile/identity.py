"""Whether the gateware on a board, or in the bitstream that `load` names, can drive a rig."""

from collections.abc import Iterator
from dataclasses import replace

from ledloom_gateware.protocol import WORD_BITS, RowSelect
from ledloom_gateware.spec import ChainMode, ChainSpec, Spec

from ..chips.chain import ChainSettings
from ..chips.chain.limits import unmet_limits
from .config import RigConfig
from .wires import wires


def differences(flashed: Spec, config: RigConfig) -> list[str]:
    """Each reason why `flashed` cannot drive the rig. Room to spare is no reason."""
    assert config.hardware
    wanted = config.hardware.spec
    if flashed.board != wanted.board:
        return [f"it is for the {flashed.board}, not the {wanted.board}"]
    if flashed.clock != wanted.clock:
        flashed_mhz, wanted_mhz = (spec.clock.oscillator_hz / 1e6 for spec in (flashed, wanted))
        return [f"it is for an oscillator of {flashed_mhz:g} MHz, not {wanted_mhz:g} MHz"]
    for name, settings in config.hardware.chains.items():
        if settings.rows.scanned and not any(chain.scan for chain in flashed.chains):
            return [f"it cannot scan rows, and {name!r} has {settings.rows.total} `rows`"]
        if settings.rows.flexible and not any(c.scan and c.scan.flexible for c in flashed.chains):
            return [f"its rows are fixed, and {name!r} is `flexible`"]
    if _engines(flashed) != _engines(wanted):
        return [f"it drives {_engines(flashed)}, and the rig has {_engines(wanted)}"]

    found = []
    pins = {pad.name: pad.pin for pad in flashed.led_pads()}
    for wire in wires(config):
        if (pin := pins.get(wire.pad.name)) != wire.pad.pin:
            where = f"pin {pin}" if pin else "no pin"
            found.append(f"it has {wire.name} on {where}, not on pin {wire.pad.pin}")
    chains = zip(config.hardware.chains.items(), flashed.chains, wanted.chains, strict=True)
    for (name, settings), chain, needed in chains:
        found += _chain_differences(name, settings, chain, needed)
    if flashed.watchdog_cycles != wanted.watchdog_cycles:
        found.append(f"it has {_watchdog(flashed)}, and the rig has {_watchdog(wanted)}")
    return found


def gains_of_flashing(flashed: Spec, config: RigConfig) -> list[str]:
    """What today's gateware would do better than `flashed`, for the same rig."""
    assert config.hardware
    gains = []
    for (name, settings), chain in zip(config.hardware.chains.items(), flashed.chains, strict=True):
        if settings.timing.spare_cycles and not chain.paced:
            paced, unpaced = settings.timing, replace(settings, margins=False).timing
            gains.append(
                f"the LATCH pulses of {name!r} last {paced.latch_cycles * paced.cycle_ns:.0f} ns, "
                f"not {unpaced.latch_cycles * unpaced.cycle_ns:.0f} ns, which leaves a margin for "
                "the wires"
            )
        if settings.timing.stagger and chain.mode is not ChainMode.STAGGERED:
            gains.append(f"the channels of {name!r} take turns, which steadies the supply current")
        if settings.may_dither_early and not chain.early_dither:
            gains.append(f"{name!r} shows {settings.schedule.bits} bits, with the lowest dithered")
        if settings.packing.width < chain.packing.width:
            gain = chain.packing.width / settings.packing.width - 1
            gains.append(f"the link carries {gain:.0%} more frames of {name!r}")
    if flashed.standby != config.hardware.spec.standby:
        gains.append("the board has this rig's `standby` setting, and not an older one")
    if flashed.revision == 1 and flashed.watchdog_cycles:
        gains.append("a new host no longer relights a picture that the watchdog has blanked")
    return gains


def _engines(spec: Spec) -> str:
    engines = [
        f"{chain.lanes} lane(s) of {chain.part}" + f" in {chain.rows} rows" * (chain.rows > 1)
        for chain in spec.chains
    ]
    if spec.pcc_pins:
        engines.append(f"{len(spec.pcc_pins)} PCC pin(s)")
    if spec.i2c:
        engines.append(f"I2C at {spec.i2c.hz // 1000} kHz with {len(spec.i2c.sdb)} SDB pin(s)")
    return " + ".join(engines)


def _chain_differences(
    name: str, settings: ChainSettings, chain: ChainSpec, needed: ChainSpec
) -> Iterator[str]:
    words = replace(settings, dense=chain.dense).frame_words // settings.lane_words
    room = min(chain.max_chips, chain.buffer_words // words) * WORD_BITS // settings.chip.outputs
    if settings.chips > room:
        yield f"it holds {room} chips a lane at this depth, and {name!r} has {settings.chips}"
    if needed.early_dither and not chain.early_dither and settings.needs_early_dither:
        whole = settings.schedule.whole
        yield f"it dithers only the bits beyond 12, and {name!r} needs that beyond {whole}"
    if not chain.paced and unmet_limits(replace(settings, margins=False)):
        yield f"its LATCH pulses are too quick for the `limits` of {name!r}"
    if needed.commands and not chain.commands:
        yield f"it cannot hold LATCH or send set-up words, which the `driver` of {name!r} needs"
    limits: dict[str, tuple[object, object]] = {
        "enable_width": (chain.enable_cycles, needed.enable_cycles),
        "invert": (chain.inverted, needed.inverted),
    }
    if chain.scan and needed.scan:
        if chain.scan.flexible and not chain.scan.knows_ab and settings.rows.select is RowSelect.AB:
            yield f'it is older than `row_select = "ab"`, which {name!r} has'
        limits["flexible"] = chain.scan.flexible, needed.scan.flexible
        limits["row_select"] = chain.scan.select, needed.scan.select
        if chain.scan.may_fill and needed.scan.may_fill:
            limits["row_clock"] = chain.scan.half_period_cycles, needed.scan.half_period_cycles
        limits["row_settle"] = chain.scan.settle_cycles, needed.scan.settle_cycles
        limits["enable_off"] = chain.scan.dark_cycles, needed.scan.dark_cycles
    for key, (has, needs) in limits.items():
        if has != needs:
            yield f"it was built for another `{key}` than that of {name!r}"


def _watchdog(spec: Spec) -> str:
    if not spec.watchdog_cycles:
        return "no watchdog"
    return f"a watchdog of {spec.watchdog_cycles / spec.clock.hz:g} s"


def fault_of_stored(stored: Spec, config: RigConfig) -> str | None:
    """Why the stored bitstream must not be loaded, if it must not."""
    assert config.load and config.gateware
    wanted, reasons = config.gateware, differences(stored, config)
    for what in ("fpga", "oscillator_pin", "link_pins"):
        if getattr(stored, what) != getattr(wanted, what):
            reasons.append(f"its {what.replace('_', ' ')} setting is {getattr(stored, what)}")
    has_other_source = stored.standby_source not in ("", wanted.standby_source)
    if bool(stored.standby) != bool(wanted.standby):
        reasons.append(f"it has {'a' if stored.standby else 'no'} standby picture")
    elif stored.standby != wanted.standby and has_other_source:
        reasons.append("it has another standby picture, or one for another `max_current` or wiring")
    if not reasons:
        return None
    why = "; ".join(reasons[:3])
    return f"{config.load.bitstream} was built for another rig: {why}. {_cure(config)}"


def staleness_of_stored(stored: Spec, config: RigConfig) -> str | None:
    """A warning, since a unit's calibration or an upgrade may change the standby picture."""
    assert config.load and config.gateware
    if stored.standby == config.gateware.standby:
        return None
    return (
        f"{config.load.bitstream} is stale: it drives this rig, but its standby picture is "
        f"from another calibration or release. {_cure(config)}"
    )


def _cure(config: RigConfig) -> str:
    return f"Run `ledloom build {config.path}`, and copy its .bin file here"
