"""What holds for all three protocols."""

import random
import socket
import tracemalloc
from contextlib import closing

import numpy as np
import pytest

import ledloom
from ledloom import rigfile
from ledloom.base.errors import InputError
from ledloom.service.inputs import NetworkInputs
from ledloom.service.mixer import Mixer
from support.network import (  # noqa: F401
    ART_POLL,
    ART_SYNC,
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

FRAME = {
    "ddp": lambda data: [ddp(data, push=True)],
    "sacn": lambda data: [sacn(1 + n, slots) for n, slots in enumerate(split(data, 512))],
    "artnet": lambda data: [art_dmx(n, slots) for n, slots in enumerate(split(data, 512))],
}
each_protocol = pytest.mark.parametrize("protocol", FRAME)


def test_nothing_listens_unless_asked_and_then_only_on_loopback():
    assert rigfile.loads(WALL).inputs == ()
    inputs = rigfile.loads(WALL + "".join(f'[inputs.{p}]\ndevice = "wall"\n' for p in FRAME)).inputs
    assert [(each.bind, each.port, each.multicast) for each in inputs] == [
        ("127.0.0.1", port, None) for port in (4048, 5568, 6454)
    ]


@pytest.mark.parametrize(
    ("keys", "interface"),
    [("", "0.0.0.0"), ("multicast = false", None), ('multicast = "127.0.0.1"', "127.0.0.1")],
)
def test_a_rig_that_listens_on_every_address_asks_for_multicast(keys, interface):
    config = rigfile.loads(f'{WALL}[inputs.sacn]\ndevice = "wall"\nbind = "0.0.0.0"\n{keys}')
    assert config.inputs[0].multicast == interface


@pytest.mark.parametrize(
    ("protocol", "keys", "message"),
    [
        ("ddp", "universe = 1", "unknown key"),
        ("ddp", 'bind = "example"', "not the IPv4 address"),
        ("ddp", 'bind = "239.255.0.1"', "not the IPv4 address"),
        ("ddp", "senders = []", "leave it out to accept all"),
        ("ddp", 'senders = ["10.0.0.256"]', "not an IPv4 address"),
        ("ddp", 'order = "layuot"', "did you mean 'layout'"),
        ("ddp", 'merge = "higest"', "did you mean 'highest'"),
        ("sacn", 'merge = "highest"\nbits = 16\nuniverse_size = 511', "`universe_size` even"),
        ("ddp", "bits = 12", "8 or 16"),
        ("ddp", "timeout = 0", '"never"'),
        ("ddp", '[inputs.sacn]\ndevice = "wall"\nport = 4048', "inputs.ddp has port 4048"),
        ("sacn", "universe = 0", "from 1 to 63999"),
        ("sacn", "multicast = true", 'bind = "0.0.0.0"'),
        ("artnet", "universe = 32767", "would reach universe 32769"),
        ("artnet", '[inputs.sacn]\ndevice = "wal"', "did you mean 'wall'"),
        ("artnet", '[inputs.sacn]\ndevice = ["wall", "wall"]', "once each"),
        ("dpp", "", "did you mean 'ddp'"),
    ],
)
def test_a_bad_key_is_refused_with_its_line_and_cure(protocol, keys, message):
    with pytest.raises(InputError, match=r"line \d+: inputs") as refusal:
        rigfile.loads(f'{WALL}[inputs.{protocol}]\ndevice = "wall"\n{keys}')
    assert message in str(refusal.value)


def test_a_port_in_use_is_reported_and_leaves_nothing_bound(network):
    taken = network.sender().getsockname()[1]
    with pytest.raises(ledloom.Error, match=rf"inputs.sacn cannot listen on 127.0.0.1:{taken}.*ss"):
        network.listen("ddp", f'[inputs.sacn]\ndevice = "wall"\nport = {taken}')
    with socket.socket(type=socket.SOCK_DGRAM) as again:
        again.bind(("127.0.0.1", network.port))


@each_protocol
def test_only_listed_senders_are_accepted(network, protocol):
    inputs = network.listen(protocol, 'senders = ["127.0.0.2", "127.0.1.0/24"]')
    for seed, host in enumerate(["127.0.0.1", "127.0.0.2", "127.0.0.3", "127.0.1.9"]):
        network.send(*FRAME[protocol](ramp(seed)), host=host)
    assert network.take() == [ramp(1), ramp(3)]
    assert inputs.counters()["refused"] == 2 * len(FRAME[protocol](ramp(0)))


@each_protocol
def test_silence_releases_the_device_once_and_the_sender_may_return(network, protocol):
    network.listen(protocol, 'timeout = "500 ms"')
    for _ in range(2):
        network.send(*FRAME[protocol](ramp(1)))
        network.wait(0.45)
    assert network.take() == [ramp(1), ramp(1)]
    network.send(b"noise keeps nothing alive")
    network.wait(0.1)
    assert network.take() == [None]
    network.wait(1)
    network.send(*FRAME[protocol](ramp(2)))
    assert network.take() == [ramp(2)]


def test_led_class_values_return_after_the_time_out(network):
    config = network.config("ddp", '[leds."a:red:b"]\ndevice = "wall"\nchannel = 1')
    mixer = Mixer(config, network.loop, lambda frame: network.override("wall", frame["wall"]))
    with closing(NetworkInputs(config, network.loop, mixer)):
        network.send(ddp(ramp(1), push=True))
        mixer.set_leds(config.leds[0].device, config.leds[0].channel, 255)
        network.wait(2.4)
        assert network.take() == [ramp(1)]
        network.wait(0.2)
        assert network.take() == [b"\0\xff".ljust(CHANNELS, b"\0")]


def test_the_last_frame_can_stay_for_ever(network):
    network.listen("ddp", 'timeout = "never"')
    network.send(ddp(ramp(1), push=True))
    network.loop.now += 1e6
    network.wait(0.1)
    assert network.take() == [ramp(1)]


def test_closing_calls_the_sink_no_more(network):
    inputs = network.listen("ddp")
    network.send(ddp(ramp(1), push=True), ddp(b"part", push=True))
    inputs.close()
    network.wait(3)
    assert network.take() == [ramp(1)]


def test_a_device_is_released_only_when_all_of_its_inputs_are_silent(network):
    other = free_port()
    network.listen("ddp", f'timeout = 1\n[inputs.artnet]\ndevice = "wall"\nport = {other}')
    network.send(*FRAME["artnet"](ramp(1)), port=other)
    network.send(ddp(ramp(2), push=True))
    network.wait(5.1)
    assert network.take() == [ramp(1), ramp(2), ramp(1), None]


@each_protocol
def test_one_stream_spans_devices_and_boards(network, protocol, caplog):
    second = WALL.replace("wall", "left") + WALL.replace("wall", "right")
    network.listen(protocol)
    network.listen(protocol, f"offset = {CHANNELS}", devices=second, device='["right", "left"]')
    network.send(*FRAME[protocol](ramp(1, 3 * CHANNELS)))
    by_device = {device: bytes(levels.tolist()) for device, levels in network.shown}
    assert len(network.shown) == 3
    assert by_device["wall"] + by_device["right"] + by_device["left"] == ramp(1, 3 * CHANNELS)
    assert "dropped" not in caplog.text


def test_of_a_backlog_only_the_newest_frame_is_decoded(network):
    network.listen("ddp")
    network.queue(*(ddp(ramp(seed), push=True) for seed in range(40)))
    network.wait(0)
    assert network.take() == [ramp(39)]


def test_a_flood_leaves_the_loop_its_turn(network):
    inputs = network.listen("ddp")
    network.queue(*[b"?"] * 200)
    network.turn()
    assert 0 < inputs.counters()["packets"] < 200


SEEDS = {
    "ddp": [ddp(ramp(0, 600)), ddp(ramp(1, 680), 600, push=True), ddp(flags=0x42, identity=251)],
    "sacn": [
        sacn(1, ramp(0, 512), sync=9),
        sacn(2, ramp(2, 510)),
        sacn(3, ramp(1, 300)),
        sacn(3, ramp(1, 300), options=0x40),
        sacn_sync(9),
    ],
    "artnet": [art_dmx(0, ramp(0, 512), 5), art_dmx(2, ramp(1, 510)), ART_SYNC, ART_POLL + b"abcd"],
}


def mangled(protocol, rng):
    packet = bytearray(rng.choice(SEEDS[protocol]))
    header = {"ddp": 10, "sacn": 126, "artnet": 18}[protocol]
    for _ in range(rng.randrange(4)):
        packet[rng.randrange(min(header, len(packet)))] = rng.choice(
            [0, 1, 255, rng.randrange(256)]
        )
    if rng.random() < 0.2:
        packet[rng.randrange(header + 2) :] = rng.randbytes(rng.choice([0, 0, 3, 1500]))
    return bytes(packet)


@each_protocol
@pytest.mark.parametrize(
    "keys", ["", 'merge = "first"\noffset = 600', 'merge = "highest"\norder = "layout"\noffset = 1']
)
def test_mangled_packets_raise_nothing_and_cost_no_lasting_memory(network, protocol, keys, caplog):
    inputs = network.listen(protocol, keys)
    rng = random.Random(protocol)
    host, _ = network.controller()
    for program in range(12):
        network.sender(host, program)

    def fuzz(bursts):
        for _ in range(bursts):
            program = rng.choice([0, 0, 0, rng.randrange(12)])
            network.queue(*(mangled(protocol, rng) for _ in range(20)), host=host, program=program)
            network.wait(rng.choice([0, 0, 0.01, 0.06]))
            assert all(frame is None or len(frame) == CHANNELS for frame in network.take())

    fuzz(100)
    tracemalloc.start()
    try:
        fuzz(300)
        kept = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(False, __file__)])
    finally:
        tracemalloc.stop()
    # To merge the highest, an input keeps the data of 8 senders.
    assert sum(trace.size for trace in kept.traces) < (128_000 if "highest" in keys else 40_000)
    counters = inputs.counters()
    assert counters["packets"] == 8000
    assert min(counters["malformed"], counters["ignored"]) > 100
    assert counters["frames"] > 10
    assert len(caplog.records) <= 4
    network.wait(6)
    network.send(*FRAME[protocol](b"\7" * 4096))
    assert network.take()[-1] == b"\7" * CHANNELS


DISPLAY = """
devices.right = { chip = "SN3726", depth = 8, curve = "linear", layout = { width = 4, height = 4 } }
devices.left = { chip = "SN3726", depth = 8, curve = "linear", layout = { width = 8, height = 2 } }
displays.wall.place = { right = [8, 0], left = [0, 1] }
"""


def test_a_display_takes_pixels_row_by_row_or_else_its_devices_channels(network):
    pixels = np.arange(48, dtype=np.uint8).reshape(4, 12)
    for order, samples, right, left in (
        ("layout", pixels.repeat(3), pixels[:, 8:], pixels[1:3, :8]),
        ("wiring", pixels.ravel()[:32], range(16), range(16, 32)),
    ):
        mixer = Mixer(
            config := network.config("ddp", f'order = "{order}"', DISPLAY),
            network.loop,
            (posted := []).append,
        )
        with closing(NetworkInputs(config, network.loop, mixer)):
            network.send(ddp(samples.tobytes(), push=True))
            network.turn()
        (frame,) = posted
        assert frame["right"].tolist() == np.ravel(right).tolist()
        assert frame["left"].tolist() == np.ravel(left).tolist()
    with pytest.raises(InputError, match="device: 'left' is part of the display 'wall'"):
        network.config("ddp", "", DISPLAY, '["wall", "left"]')
