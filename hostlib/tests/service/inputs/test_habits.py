"""Packets in the order, and with the numbers, that real programs give them."""

import itertools
import random
from contextlib import closing

import numpy as np
import pytest

from ledloom.rigfile import loads
from ledloom.service.inputs import NetworkInputs
from ledloom.service.mixer import Mixer
from support.network import (  # noqa: F401
    CHANNELS,
    WALL,
    art_dmx,
    ddp,
    free_port,
    network_fixture,
    ramp,
    sacn,
    sacn_sync,
    split,
)

TERMINATED = 0x40
UNSIGNALLED = {
    "ddp": lambda n, data, sequence: ddp(data, 512 * n),
    "sacn": lambda n, data, sequence: sacn(1 + n, data, sequence=sequence),
    "artnet": lambda n, data, sequence: art_dmx(n, data, sequence),
}
each_protocol = pytest.mark.parametrize("protocol", UNSIGNALLED)
each_dmx_protocol = pytest.mark.parametrize("protocol", ["sacn", "artnet"])
SMALL = WALL.replace("chips = 20", "chips = 16")  # two universes


def frame(protocol, data, sequence=0, order=None):
    parts = split(data, 512)
    return [UNSIGNALLED[protocol](n, parts[n], sequence) for n in order or range(len(parts))]


def play(network, frames, period_s=0.025):
    for packets in frames:
        network.send(*packets)
        network.wait(period_s)
    return network.take()


@each_protocol
@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("order", [(1, 0), *itertools.permutations(range(3))], ids=str)
def test_frames_are_whole_in_any_order(network, protocol, counts, order):
    network.listen(protocol, devices=SMALL if len(order) == 2 else WALL)
    pictures = [ramp(n, min(512 * len(order), CHANNELS)) for n in range(1, 9)]
    frames = [frame(protocol, data, counts * data[0], order) for data in pictures]
    assert play(network, frames) == pictures


@each_protocol
@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("period_s", [0.01, 0.025, 0.05, 0.1])
def test_a_new_order_in_each_frame_and_lost_packets_tear_nothing(
    network, protocol, counts, period_s
):
    network.listen(protocol)
    rng = random.Random(1)
    frames = [frame(protocol, ramp(n), counts * n, rng.sample(range(3), 3)) for n in range(1, 30)]
    for n in (7, 14, 21):
        del frames[n - 1][n % 3]
    assert play(network, frames, period_s) == [ramp(n) for n in range(1, 30) if n % 7 or n == 28]


@each_protocol
@pytest.mark.parametrize("counts", [False, True])
def test_a_descending_stream_joined_midway_falls_into_step(network, protocol, counts):
    network.listen(protocol, devices=SMALL)
    frames = [frame(protocol, ramp(n, 1024), counts * n, (1, 0)) for n in range(1, 12)]
    del frames[0][0]
    assert play(network, frames)[-8:] == [ramp(n, 1024) for n in range(4, 12)]


@each_protocol
def test_packets_spread_evenly_over_the_period_make_whole_frames(network, protocol):
    network.listen(protocol)
    packets = [packet for n in range(1, 9) for packet in frame(protocol, ramp(n))]
    shown = play(network, [[packet] for packet in packets[1:]], 0.008)
    assert shown == [ramp(n) for n in range(2, 9)]


@each_protocol
def test_a_stall_within_a_frame_does_not_cut_it(network, protocol):
    network.listen(protocol)
    frames = [frame(protocol, ramp(n), n) for n in range(1, 7)]
    frames[3:4] = frames[3][:1], frames[3][1:]
    assert play(network, frames) == [ramp(n) for n in range(1, 7)]


def test_synchronisation_ends_a_frame_whose_data_names_no_address(network):
    inputs = network.listen("sacn", devices=SMALL)
    frames = [frame("sacn", ramp(n, 1024), order=(1, 0)) for n in range(1, 6)]
    del frames[0][0]
    for packets in frames:
        network.send(*packets)
        network.send(sacn_sync(64), program=1)
    assert network.take() == [ramp(n, 1024) for n in range(2, 6)]
    assert inputs.counters()["ignored"] == 0


def test_synchronisation_that_stops_is_reported_once(network, caplog):
    network.listen("sacn")
    network.send(sacn(1, b"a", sync=7), sacn_sync(7))
    play(network, [[sacn(1, b"b", sync=7)]] * 3, 1)
    assert not caplog.records
    play(network, [[sacn(1, b"c", sync=7)]] * 2, 1)
    assert caplog.text.count("synchronisation on universe 7 has stopped") == 1
    assert "frozen" in caplog.text


def sacn_frame(data, **options):
    return [sacn(1 + n, slots, **options) for n, slots in enumerate(split(data, 512))]


@pytest.mark.parametrize("backup", [{"host": "127.0.0.2"}, {"program": 1}], ids=str)
def test_priority_holds_between_senders_with_one_cid(network, backup, caplog):
    network.listen("sacn")
    for n in range(1, 6):
        network.send(*sacn_frame(ramp(n), priority=150, sequence=n))
        network.send(*sacn_frame(ramp(99), priority=50, sequence=n + 9), **backup)
    network.send(*sacn_frame(ramp(99), priority=50, sequence=20, options=TERMINATED) * 3, **backup)
    network.wait(0.1)
    assert network.take() == [ramp(n) for n in range(1, 6)]
    assert not caplog.records


def test_an_overruled_sender_cannot_synchronise(network):
    network.listen("sacn")
    network.send(*sacn_frame(ramp(1), sync=7), sacn_sync(7), *sacn_frame(ramp(2), sync=7))
    network.send(*sacn_frame(ramp(9), priority=50, sync=7), sacn_sync(7), host="127.0.0.2")
    assert network.take() == [ramp(1)]


def whole(protocol, data):
    return [ddp(data, push=True)] if protocol == "ddp" else frame(protocol, data)


ONE, OTHER = ramp(1), ramp(120)
BOTH = bytes(map(max, ONE, OTHER))


@each_protocol
@pytest.mark.parametrize(
    ("keys", "shown", "warnings"),
    [
        ("", [ONE, OTHER] * 3, 1),
        ('merge = "first"', [ONE] * 3, 1),
        ('merge = "highest"', [ONE] + [BOTH] * 5, 0),
    ],
    ids=["newest", "first", "highest"],
)
def test_equal_senders_are_merged_as_chosen(network, caplog, protocol, keys, shown, warnings):
    inputs = network.listen(protocol, keys)
    for _ in range(3):
        network.send(*whole(protocol, ONE))
        network.send(*whole(protocol, OTHER), host="127.0.0.2")
    assert network.take() == shown
    assert len(caplog.records) == warnings
    assert caplog.text.count("have equal priority") == caplog.text.count("127.0.0.2:") == warnings
    assert inputs.senders()[0]["senders"][0] == "127.0.0.1"
    for _ in range(6):
        network.wait(1)
        network.send(*whole(protocol, OTHER), host="127.0.0.2")
    shown = network.take()
    assert shown[-1] == OTHER
    assert None not in shown


@each_protocol
def test_a_sender_that_restarts_on_another_port_is_no_rival(network, protocol, caplog):
    network.listen(protocol)
    for n in range(6):
        network.send(*whole(protocol, ramp(n)), program=n // 3)
    assert network.take() == [ramp(n) for n in range(6)]
    assert not caplog.records


@each_protocol
def test_the_highest_of_sixteen_bit_channels_is_not_taken_byte_by_byte(network, protocol):
    devices = (
        '[devices.wall]\nchip = "SN3726"\nlanes = 1\nchips = 1\ndepth = 16\ncurve = "linear"\n'
    )
    network.listen(protocol, 'bits = 16\nmerge = "highest"', devices=devices)
    network.send(*whole(protocol, b"\x01\xff" * 16))
    network.send(*whole(protocol, b"\x02\x00" * 16), program=1)
    assert network.shown[-1][1].tolist() == [0x200] * 16


@pytest.mark.parametrize(("stated", "sent"), [(34, 33), (516, 512)])
def test_artdmx_may_round_its_length_up_as_hyperion_does(network, stated, sent):
    network.listen("artnet")
    network.send(art_dmx(0, ramp(1, stated))[: 18 + sent])
    network.wait(0.2)
    assert network.take() == [ramp(1, sent).ljust(CHANNELS, b"\0")]


@each_dmx_protocol
@pytest.mark.parametrize("order", [(0, 1), (1, 0)], ids=str)
@pytest.mark.parametrize(("size", "offset"), [(510, 600), (512, 600), (510, 511), (510, 500)])
def test_a_skipped_or_later_universe_tells_the_size(network, protocol, order, size, offset):
    devices = WALL.replace("lanes = 4", "lanes = 1").replace("chips = 20", "chips = 2")
    network.listen(protocol, f"offset = {offset}", devices=devices)
    pictures = [ramp(n, 636) for n in range(1, 5)]
    frames = [[UNSIGNALLED[protocol](n, split(p, size)[n], p[0]) for n in order] for p in pictures]
    assert play(network, frames) == [data[offset : offset + 32] for data in pictures]


def test_a_short_universe_that_comes_alone_is_placed_after_512_slots(network):
    network.listen("sacn")
    network.send(sacn(2, b"abc"))
    network.wait(0.2)
    assert network.take() == [(bytes(512) + b"abc").ljust(CHANNELS, b"\0")]


NUMBERINGS = {
    "xLights": lambda frame, packet: (3 * frame + packet) % 15 + 1,
    "WLED": lambda frame, packet: (3 * frame + packet) % 16,
    "LedFx": lambda frame, packet: frame % 15 + 1,
}


def pushed(n, number, length=CHANNELS):
    parts = split(ramp(n, length), -(-length // 3))
    return [
        ddp(part, k * len(parts[0]), push=k == 2, sequence=number(n, k))
        for k, part in enumerate(parts)
    ]


@pytest.mark.parametrize("sender", ["xLights", "WLED"])
@pytest.mark.parametrize("period_s", [0.05, 0.6])
@pytest.mark.parametrize("lost", range(3))
@pytest.mark.parametrize("length", [CHANNELS, 900])
def test_a_ddp_frame_with_a_gap_in_its_numbers_is_dropped(network, sender, period_s, lost, length):
    network.listen("ddp")
    frames = [pushed(n, NUMBERINGS[sender], length) for n in range(8)]
    for n in (2, 3, 6):
        del frames[n][lost]
    shown = play(network, frames, period_s)
    assert shown == [ramp(n, length).ljust(CHANNELS, b"\0") for n in (0, 1, 4, 5, 7)]


@pytest.mark.parametrize("lost", [{10}, {11, 12, 13}])
def test_ddp_that_numbers_frames_is_not_torn_by_a_loss(network, lost):
    network.listen("ddp")
    frames = [
        [p for k, p in enumerate(pushed(n, NUMBERINGS["LedFx"])) if 3 * n + k not in lost]
        for n in range(7)
    ]
    shown = play(network, frames, 0.05)
    assert shown == [ramp(n) for n in range(7) if n not in {k // 3 for k in lost}]


def test_a_frame_cut_by_a_full_queue_is_not_taken_for_a_deliberate_part(network):
    network.listen("ddp")
    first, second = pushed(1, lambda *_: 0), pushed(2, lambda *_: 0)
    network.queue(first[0], *[ddp(bytes(1400), identity=9)] * 3000)
    for _ in range(30):
        network.turn()
    network.send(*second[1:])
    network.wait(0.5)
    assert network.take() == []


def test_one_partial_frame_does_not_excuse_losses_for_ever(network):
    network.listen("sacn")
    play(network, [[sacn(1, b"part")]], 0.2)
    frames = [frame("sacn", ramp(n), n) for n in range(1, 22)]
    del frames[18][1]
    assert play(network, frames) == [ramp(n) for n in range(1, 22) if n != 19]


@pytest.mark.parametrize("step", [2, 7, 14])
@pytest.mark.parametrize("pushes", [True, False])
def test_ddp_numbers_that_always_jump_lock_nobody_out(network, step, pushes):
    network.listen("ddp")
    frames = [pushed(n, lambda n, k: (3 * n + k) * step % 15 + 1) for n in range(16)]
    if not pushes:
        frames = [[b"\x40" + packet[1:] for packet in packets] for packets in frames]
    assert play(network, frames)[-4:] == [ramp(n) for n in range(12, 16)]


@each_dmx_protocol
def test_a_sender_that_restarts_just_behind_its_old_number_is_shown(network, protocol):
    network.listen(protocol, 'timeout = "never"')
    frames = [frame(protocol, ramp(1), 10), frame(protocol, bytes(CHANNELS), 1)]
    assert play(network, frames, 0.2) == [ramp(1), bytes(CHANNELS)]


@each_dmx_protocol
@pytest.mark.parametrize("numbers", [[19] + [1] * 12, range(13, 0, -1), [9] + [1, 2] * 6], ids=str)
def test_no_more_than_three_packets_in_a_row_count_as_late(network, protocol, numbers):
    network.listen(protocol, 'timeout = "never"')
    shown = play(network, [frame(protocol, ramp(n), s) for n, s in enumerate(numbers)], 0)
    assert ramp(4) in shown
    assert ramp(12) in shown


def test_a_terminated_universe_gives_its_channels_back_to_the_leds(network):
    config = network.config("sacn", '[leds."a:red:b"]\ndevice = "wall"\nchannel = 512')
    mixer = Mixer(config, network.loop, lambda frame: network.override("wall", frame["wall"]))

    def without_the_second(data, led):
        return data[:512] + bytes([led]).ljust(512, b"\0") + data[1024:]

    with closing(NetworkInputs(config, network.loop, mixer)):
        network.send(*frame("sacn", ramp(1)))
        mixer.set_leds(config.leds[0].device, config.leds[0].channel, 255)
        network.send(*[sacn(2, ramp(9, 512), options=TERMINATED)] * 3)
        network.wait(0.1)
        assert network.take() == [ramp(1), without_the_second(ramp(1), 255)]
        network.send(*frame("sacn", ramp(2), order=(0, 2)))
        mixer.set_leds(config.leds[0].device, config.leds[0].channel, 0)
        network.wait(0.1)
        assert network.take() == [without_the_second(ramp(2), led) for led in (255, 0)]
        assert play(network, [frame("sacn", ramp(n)) for n in (3, 4)]) == [ramp(3), ramp(4)]


def test_a_terminated_universe_releases_its_device_or_uncovers_another_input(network):
    other = free_port()
    half = WALL.replace("chips = 20", "chips = 8")
    devices = half + half.replace("wall", "door")
    keys = f'[inputs.ddp]\ndevice = "wall"\nport = {other}'
    network.listen(
        "sacn", f"universe_size = 256\n{keys}", devices=devices, device='["wall", "door"]'
    )
    network.send(ddp(ramp(7, 512), push=True), port=other)
    network.send(*(sacn(n, bytes([n]) * 256) for n in (1, 2, 3, 4)))
    network.take()
    network.send(*(sacn(n, b"", options=TERMINATED) for n in (2, 3, 4)))
    network.wait(0.1)
    assert network.take() == [b"\1" * 256 + ramp(7, 512)[256:], None]


def test_both_of_the_queries_that_xlights_sends_are_answered(network):
    network.listen("ddp")
    network.send(ddp(flags=0x42, identity=251), ddp(flags=0x42, identity=250))
    assert [network.sender().recv(2000)[3] for _ in range(2)] == [251, 250]


def panel(name, layout):
    table = WALL.replace("wall", name).replace("lanes = 4", "lanes = 1")
    return table.replace("chips = 20", "chips = 1") + f"layout = {{ {layout} }}\n"


@each_protocol
def test_in_layout_order_pixels_come_row_by_row_as_rgb(network, protocol):
    devices = panel("wall", 'width = 2, height = 2, colors = "GRB", serpentine = true')
    devices += panel("door", 'width = 1, colors = "RGBW"') + panel("lamp", "width = 2")
    keys = 'order = "layout"\noffset = 3'
    network.listen(protocol, keys, devices=devices, device='["wall", "door", "lamp"]')
    pixels = bytes([9, 9, 9, *range(1, 13), 50, 30, 20, 77, 77, 77, 0, 100, 0])
    network.send(*whole(protocol, pixels))
    assert network.take() == [
        bytes(levels).ljust(16, b"\0")
        for levels in ([2, 1, 3, 5, 4, 6, 11, 10, 12, 8, 7, 9], [30, 10, 0, 20], [77, 72])
    ]


@pytest.mark.parametrize("device", ['"sign"', '"both"'])
def test_a_panel_takes_pixels_unless_told_otherwise(network, device):
    devices = (
        '[devices.sign]\nchip = "HUB75"\nwidth = 16\nheight = 4\ndepth = 8\ncurve = "linear"\n'
    )
    devices += "[displays.both]\nplace = { sign = [0, 0] }\n"
    network.listen("ddp", "", devices=devices, device=device)
    network.send(*whole("ddp", bytes([10, 20, 30]).ljust(16 * 4 * 3, b"\0")))
    (levels,) = network.take()
    layout, lit = loads(devices).devices["sign"].layout, np.flatnonzero(list(levels))
    assert [(layout.x[n], layout.y[n], layout.colour[n], levels[n]) for n in lit] == [
        (0, 0, colour, level) for colour, level in enumerate((10, 20, 30))
    ]
