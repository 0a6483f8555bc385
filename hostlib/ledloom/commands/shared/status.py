"""What a running service says of one of its rigs, in words."""

from collections.abc import Iterator, Mapping

from ...chips.driver import Diagnosis, Health
from ...rig.remote import Fields


def describe_status(status: Fields) -> Iterator[Diagnosis]:
    leds = len(status["leds"])
    running = f"process {status['pid']} runs {status['rig']}, with {leds} LED{'s' * (leds != 1)}"
    yield Diagnosis(Health.OK, "service", running)
    for fault in status["led_faults"]:
        yield Diagnosis(Health.FAILED, "LED class", fault)
    for board in status["boards"] or [status]:
        yield _describe_board(board, "" if board is status else f"{board['rig']}: ")
    if status["boards"] and status["fault"] and not any(b["fault"] for b in status["boards"]):
        yield Diagnosis(Health.FAILED, "board", status["fault"])
    if (dimmer := status["dimmer"]) < 1:
        yield Diagnosis(Health.OK if dimmer else Health.WARNING, "dimmer", f"at {percent(dimmer)}")
    errors = _counted(status["errors"])
    yield Diagnosis(Health.WARNING if errors else Health.OK, "errors", errors or "none so far")
    if playlist := status["playlist"]:
        yield from _describe_playlist(playlist)
    for source in status["inputs"]:
        senders = ", ".join(source["senders"]) or "nobody at the moment"
        text = f"{source['address']} drives {', '.join(source['devices'])}, from {senders}"
        yield Diagnosis(Health.OK, source["protocol"], text)
    if status["inputs"]:
        counts = status["network"]
        health = Health.WARNING if counts["malformed"] or counts["refused"] else Health.OK
        yield Diagnosis(health, "network", _counted(counts) or "no packet so far")


def percent(factor: float) -> str:
    return f"{100 * factor:.4g} %"


def _describe_board(board: Fields, label: str) -> Diagnosis:
    if board["fault"]:
        return Diagnosis(Health.FAILED, "board", label + board["fault"])
    name = f"the {board['board']} on {board['link']}" if board["board"] else "Linux's I2C bus"
    return Diagnosis(Health.OK, "board", f"{label}{name} is working")


def _describe_playlist(playlist: Fields) -> Iterator[Diagnosis]:
    if playing := playlist["playing"]:
        does = "waits for a sender or a client, at" if playlist["paused"] else "plays"
        yield Diagnosis(Health.OK, "playlist", f"it {does} {playing}")
    for fault in playlist["skipped"]:
        yield Diagnosis(Health.WARNING, "playlist", f"it skips an entry: {fault}")


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{what.replace('_', ' ')} {n}" for what, n in counts.items() if n)
