"""Loading the link in both directions, and counting what gets garbled."""

import random

from ledloom_gateware import protocol

from ..chips.diagnosis import Diagnosis, Health
from ..links.session import Session
from ..rigfile.link import LinkConfig

PACKETS = 128
REPLIES = 8
_REPLY_BYTES = 128
_NO_CHAIN = protocol.MOST_CHAINS  # a frame for it is checked and counted, and goes nowhere
_BAD_PACKETS_WRAP = 1 << protocol.STATUS_FIELDS["bad_packets"]


def check_link(session: Session, link: LinkConfig) -> Diagnosis:
    before = _errors(session)
    noise = random.Random(0).randbytes(PACKETS * protocol.LONGEST_PAYLOAD)
    session.send(protocol.Op.FRAME, _NO_CHAIN, 0, noise)
    for _ in range(REPLIES):
        session.exchange(address=protocol.IDENTITY_ADDRESS, length=_REPLY_BYTES)
    refused, resent, garbled = (
        now - was for now, was in zip(_errors(session), before, strict=True)
    )

    speed = f"{link.hz / 1e6:g} {'MHz' if link.spi else 'Mbaud'}"
    if not (refused or resent or garbled):
        found = f"{PACKETS} full packets at {speed} without an error"
        return Diagnosis(Health.OK, "link", found + _headroom(link))
    step = f" to {link.next_slower_baud}" * (link.next_slower_baud < link.hz)
    slower = "`spi.clock`" if link.spi else f"`baud`{step} and run `ledloom flash`"
    return Diagnosis(
        Health.FAILED,
        "link",
        f"in {PACKETS} full packets at {speed}, the board refused {refused % _BAD_PACKETS_WRAP}, "
        f"the host resent {resent}, and garbled replies numbered {garbled}; use a shorter cable "
        f"with a good ground, or lower the rig's {slower}",
    )


def _headroom(link: LinkConfig) -> str:
    """The gateware fixes the baud rate, so no other can be tried without flashing."""
    if not (fastest := link.fastest_baud):
        return ""
    if fastest <= link.hz:
        return "; that is this UART's fastest rate"
    return (
        f"; both ends can make {fastest / 1e6:g} Mbaud, so to try that, set baud = {fastest}, "
        "and run `ledloom flash` and this check"
    )


def _errors(session: Session) -> tuple[int, int, int]:
    return session.status.bad_packets, session.resent_packets, session.bad_replies
