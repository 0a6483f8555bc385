"""What the live view is told of each sender."""

import pytest

from support.network import CHANNELS, art_dmx, ddp, network_fixture, sacn  # noqa: F401

FRAME = bytes(CHANNELS)


def problems(inputs):
    return [tally.problems() for tally in inputs.receivers[0].tallies.values()]


def test_senders_that_have_gone_make_room_for_two_steady_ones(network):
    tallies = network.listen("ddp").receivers[0].tallies
    for program in range(16):
        network.send(*[ddp(FRAME, push=True)] * 3, program=program)
    for turn in range(40):
        # A script with a socket for each packet joins in.
        for program in ("a", "b", *[100 + turn] * (turn > 9)):
            network.send(ddp(FRAME, push=True), program=program)
    assert [tallies[network.sender(program=each).getsockname()].packets for each in "ab"] == [
        40
    ] * 2


def test_every_packet_at_a_wrong_offset_is_counted(network):
    inputs = network.listen("ddp")
    network.send(*(ddp(bytes(3), 2000 + n, push=True) for n in range(350)))
    network.send(*[ddp(FRAME, 30), ddp(FRAME, 30 + CHANNELS, push=True)] * 5)
    assert problems(inputs) == [
        [
            "355 ignored: it starts at byte 1310, and this input takes channels 0 to 1279",
            "5 cut short: it starts at byte 30, and this input takes channels 0 to 1279",
        ]
    ]


@pytest.mark.parametrize(
    ("protocol", "packet", "numbers"),
    [
        ("ddp", lambda n: ddp(FRAME, push=True, sequence=n), range(1, 16)),
        ("ddp", lambda n: ddp(FRAME, push=True, sequence=n), range(16)),
        ("sacn", lambda n: sacn(1, bytes(510), sequence=n), range(256)),
        ("sacn", lambda n: sacn(1, bytes(510), sequence=n), range(0, 256, 4)),
        ("artnet", lambda n: art_dmx(0, bytes(510), n), range(1, 256)),
    ],
)
def test_lost_packets_are_counted_however_the_sender_numbers_them(
    network, protocol, packet, numbers
):
    inputs = network.listen(protocol)
    network.send(*map(packet, [*numbers, *numbers]))
    assert problems(inputs) == [[]]
    network.send(*map(packet, [*numbers[1:4], *numbers[7:]]))
    assert problems(inputs) == [["4 lost: its sequence numbers have gaps"]]


def test_senders_that_clash_name_each_other(network):
    inputs = network.listen("ddp")
    for program in [0, 1] * 11:
        network.send(ddp(FRAME, push=True), program=program)
    assert problems(inputs) == [
        [f"10 clashed: it takes turns with 127.0.0.1:{port}, which has the same priority"]
        for port in (network.sender(program=other).getsockname()[1] for other in (1, 0))
    ]
