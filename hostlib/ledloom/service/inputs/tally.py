"""What has come from each sender, and what went wrong with it, for the live view."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import count
from typing import Literal

MOST_SENDERS = 16
_NO_DIGITS = str.maketrans("", "", "0123456789")

Address = tuple[str, int]
Trouble = Literal["ignored", "cut short", "lost", "clashed"]


@dataclass(slots=True, eq=False)
class Tally:
    packets: int = 0
    troubles: Counter[Trouble] = field(default_factory=Counter)
    # Reasons that differ only in their numbers are one: its count, and its latest wording.
    _reasons: dict[tuple[Trouble, str], tuple[int, str]] = field(default_factory=dict)
    # For each stream, the last sequence number and the shortest step to it so far.
    _sequences: dict[int, tuple[int, int]] = field(default_factory=dict)
    _counts_from: int = 1
    heard: int = 0  # its turn among the senders

    def note(self, trouble: Trouble, reason: str, packets: int = 1) -> None:
        self.troubles[trouble] += packets
        key = trouble, reason.translate(_NO_DIGITS)
        self._reasons[key] = self._reasons.get(key, (0, ""))[0] + packets, reason

    def follow(self, stream: int, sequence: int, highest: int, *, may_skip: bool) -> None:
        """Count the gaps in a stream's numbers. They `may_skip` evenly, if streams share them."""
        if not sequence:
            self._counts_from = 0
        cycle = highest + 1 - self._counts_from
        last, usual = self._sequences.get(stream) or (sequence, cycle if may_skip else 1)
        # A longer step is one backwards.
        if (step := (sequence - last) % cycle) <= cycle // 2:
            self._sequences[stream] = sequence, min(step or usual, usual)
            if step >= 2 * usual:
                self.note("lost", "its sequence numbers have gaps", step // usual - 1)

    def problems(self) -> list[str]:
        return [f"{n} {trouble}: {why}" for (trouble, _), (n, why) in self._reasons.items()]


class Tallies(dict[Address, Tally]):
    """Of the senders that were heard last."""

    def __init__(self) -> None:
        self._turns = count()

    def hear(self, sender: Address) -> Tally:
        if not (tally := self.get(sender)):
            if len(self) == MOST_SENDERS:
                # A script that opens a socket for each packet must not push out a steady sender.
                # Yet each steady sender starts with one packet too, so such senders get some room.
                lone = [address for address in self if self[address].packets == 1]
                spare = lone if len(lone) >= MOST_SENDERS // 2 else self
                del self[min(spare, key=lambda address: self[address].heard)]
            tally = self[sender] = Tally()
        tally.packets += 1
        tally.heard = next(self._turns)
        return tally
