"""What a running service says of one of its rigs, in words."""

from collections.abc import Iterator, Mapping

from ...chips.diagnosis import Diagnosis, Health
from ...remote.messages import Fields


def describe_status(status: Fields) -> Iterator[Diagnosis]:
    leds = len(status["leds"])
    running = f"process {status['pid']} runs {status['rig']}, with {leds} LED{'s' * (leds != 1)}"
    yield Diagnosis(Health.OK, "service", running)
    board = f"the {status['board']} on {status['link']}" if status["board"] else "Linux's I2C bus"
    if status["fault"]:
        yield Diagnosis(Health.FAILED, "board", status["fault"])
    else:
        yield Diagnosis(Health.OK, "board", f"{board} is working")
    errors = _counted(status["errors"])
    yield Diagnosis(Health.WARNING if errors else Health.OK, "errors", errors or "none so far")
    # A service of an earlier release says nothing of these.
    if playlist := status.get("playlist"):
        yield from _describe_playlist(playlist)
    for source in status["inputs"]:
        senders = ", ".join(source["senders"]) or "nobody at the moment"
        text = f"{source['address']} drives {', '.join(source['devices'])}, from {senders}"
        yield Diagnosis(Health.OK, source["protocol"], text)
    if status["inputs"]:
        counts = status["network"]
        health = Health.WARNING if counts["malformed"] or counts["refused"] else Health.OK
        yield Diagnosis(health, "network", _counted(counts) or "no packet so far")


def _describe_playlist(playlist: Fields) -> Iterator[Diagnosis]:
    if playing := playlist["playing"]:
        does = "waits for a sender or a client, at" if playlist["paused"] else "plays"
        yield Diagnosis(Health.OK, "playlist", f"it {does} {playing}")
    for fault in playlist["skipped"]:
        yield Diagnosis(Health.WARNING, "playlist", f"it skips an entry: {fault}")


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{what.replace('_', ' ')} {n}" for what, n in counts.items() if n)
