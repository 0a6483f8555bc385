"""A bad line, a bad clock, a dead host and a lost board, over every link."""

import contextlib

import numpy as np
import pytest

import ledloom
from ledloom import Rig
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.pins.chain_light import steady_light
from ledloom.rigfile import probes
from support import ALL_PARTS
from support.chain import chain_config, example_config, frames_shown, is_light_of, random_frames
from support.link import Noise, Tampered
from support.pins import i2c_transfers, pcc_changes
from support.rigs import fpga_of

pytestmark = pytest.mark.slow

every_link = pytest.mark.parametrize(
    "link",
    [{}, {"top": "baud = 12000000"}, {"link": "virtual:spi"}],
    ids=["uart", "12 Mbaud", "spi"],
)


def shows(config, board, levels):
    board.record()
    board.run(0.007)
    lit_ns = steady_light(board.take(), probes(config)[0]).lit_ns
    return is_light_of(config, levels, lit_ns, within_ns=0.1)


def all_parts(link):
    return example_config(ALL_PARTS, **link)


@every_link
def test_ten_thousand_packets_on_a_bad_line_light_no_wrong_frame(link):
    config = chain_config(8, 2, **link, keys="depth = 8")
    board, noise = VirtualBoard(config), Noise(seed=1, share=0.06)
    numbers = np.random.default_rng(3)
    frames = list(random_frames(config, 1))
    with Rig(config, port=Tampered(board, noise.packets_out, noise.replies_in)) as rig:
        rig["wall"].set(frames[0])
        rig.show()
        rig.wait(0)
        latest = rounds = 0
        while noise.packets < 10_000:
            board.record()
            first = len(frames) - 1
            for _ in range(60):
                # Whole frames and patches, since a patch on the wrong frame would last.
                frames.append(frames[-1].copy())
                changed = numbers.choice(256, 256 if numbers.random() < 0.3 else 2, replace=False)
                frames[-1][changed] ^= numbers.integers(1, 256, changed.size)
                rig["wall"].set(frames[-1])
                rig.show()
            rig.wait(0.001)
            _, shown = frames_shown(config, board.take(), frames[first:])
            assert shown == sorted(shown)
            latest, rounds = first + shown[-1], rounds + len(shown)
            assert latest == len(frames) - 1
        session = fpga_of(rig).session
        assert min(noise.faults, session.resent_packets, rounds) > 500
        assert session.bad_replies > 10


@every_link
def test_i2c_jobs_run_once_each_on_a_bad_line(link):
    config = all_parts(link)
    board, noise = VirtualBoard(config), Noise(seed=2, share=0.1)
    with Rig(config, port=Tampered(board, noise.packets_out, noise.replies_in)) as rig:
        rig.show()
        rig.wait(0)
        board.record()
        for level in range(1, 150):
            rig["keys"].set([level])
            rig.show()
        rig.wait(0)
        sent = [transfer.data for transfer in i2c_transfers(board.take())]
    assert sent == [bytes([1, level]) for level in range(1, 150)]
    assert noise.faults > 20


@every_link
def test_a_corrupt_packet_leaves_the_old_frame_showing_and_is_sent_again(link):
    config = chain_config(8, 2, **link)
    board, (old, new) = VirtualBoard(config), random_frames(config, 2)
    port = Tampered(board)
    with Rig(config, port=port) as rig:
        rig["wall"].set(old)
        rig.show()
        rig.wait(0)
        port.outgoing = lambda data: data[:100] + bytes([data[100] ^ 0x10]) + data[101:]
        rig["wall"].set(new)
        rig.show()
        board.run(0.004)
        assert shows(config, board, old)
        port.outgoing = bytes
        rig.wait(0)
        assert shows(config, board, new)
        assert fpga_of(rig).session.status.bad_packets >= 1


@every_link
def test_a_line_that_garbles_everything_is_named(link):
    config = chain_config(8, 2, **link)
    port = Tampered(VirtualBoard(config))
    with Rig(config, port=port) as rig:
        port.outgoing = lambda data: b"\x55" + data.lstrip(b"\0") if len(data) > 20 else data
        rig.show()
        with pytest.raises(ledloom.LinkError, match="garbles every packet"):
            rig.wait(0)


@pytest.mark.parametrize("error", [-0.02, -0.01, 0.01, 0.02])
@pytest.mark.parametrize("baud", [6e6, 12e6])
def test_a_uart_two_percent_off_loses_nothing(baud, error):
    config = chain_config(top=f"baud = {baud}")
    board, (frame,) = VirtualBoard(config), random_frames(config, 1)
    board.set_baud(baud * (1 + error))
    with Rig(config, port=virtual_port(board)) as rig:
        rig["wall"].set(frame)
        rig.show()
        rig.wait(0)
        session = fpga_of(rig).session
        assert (session.resent_packets, session.status.bad_packets, session.bad_replies) == (
            0,
            0,
            0,
        )
    assert shows(config, board, frame)


class Killed(BaseException):
    pass


@every_link
@pytest.mark.parametrize("sent_bytes", [1, 5, 249, 300, 408])
def test_a_host_killed_in_a_packet_leaves_the_old_frame_and_the_next_open_works(link, sent_bytes):
    config = chain_config(8, 2, **link)
    board, (old, lost, new) = VirtualBoard(config), random_frames(config, 3)
    port = Tampered(board)
    doomed = Rig(config, port=port)
    doomed["wall"].set(old)
    doomed.show()
    doomed.wait(0)

    def die(data):
        port.port.write(data[:sent_bytes])
        raise Killed

    port.outgoing = die
    doomed["wall"].set(lost)
    with pytest.raises(Killed):
        doomed.show()
    board.run(0.004)
    with Rig(config, port=virtual_port(board)) as rig:
        rig.wait(0.003)
        assert shows(config, board, old)
        rig["wall"].set(new)
        rig.show()
    assert shows(config, board, new)


@every_link
@pytest.mark.parametrize("fault", ["reset", "unplug"])
def test_after_a_reset_or_a_replug_at_any_moment_everything_is_restored(link, fault):
    config = all_parts(link)
    board, numbers = VirtualBoard(config), np.random.default_rng(4)
    countdown = [0]

    def strike(data):
        countdown[0] -= 1
        if countdown[0] == 0:
            board.run(numbers.uniform(0, 0.0005))
            getattr(board, fault)()
            for chip in board.chips.values():
                chip.power_cycle()
        return data

    with Rig(config, port=Tampered(board, strike)) as rig:
        for writes in (1, 2, 3, 6, 15, 40):
            countdown[0] = writes
            wanted = {
                name: numbers.integers(1, device.max_level + 1, device.channels)
                for name, device in rig.devices.items()
            }
            for name, levels in wanted.items():
                rig[name].set(levels)
            board.record()
            with contextlib.suppress(ledloom.LinkError):
                rig.show()
                while countdown[0] > 0:
                    rig.wait(0)
            board.plug()
            rig.wait(0)
            last_burst = pcc_changes(board.take(), probes(config)[2])[-1]
            assert last_burst.edges == 17 - wanted["backlight"][0]
            assert shows(config, board, wanted["wall"])
            for name, chip in board.chips.items():
                assert chip.light() / chip.light().max() == pytest.approx(
                    wanted[name] / wanted[name].max()
                )


@every_link
def test_showing_an_unchanged_frame_still_notices_a_lost_one(link):
    config = chain_config(8, 2, **link)
    board, (frame,) = VirtualBoard(config), random_frames(config, 1)
    port = Tampered(board)
    with Rig(config, port=port) as rig:
        rig.show()
        rig.wait(0)
        port.outgoing = lambda data: b""
        rig["wall"].set(frame)
        rig.show()
        port.outgoing = bytes
        for _ in range(6):
            board.run(0.002)
            rig.show()
        assert shows(config, board, frame)


def test_a_link_far_slower_than_expected_still_gets_its_answers():
    config = chain_config(8, 2)
    board, (frame,) = VirtualBoard(config), random_frames(config, 1)
    on_the_way = []

    def late(data):
        assert board.now < 0.5, "the host is asking for ever"
        on_the_way.append((board.now + 0.01, data))
        due = [data for at, data in on_the_way if at <= board.now]
        del on_the_way[: len(due)]
        return b"".join(due)

    with Rig(config, port=Tampered(board, incoming=late)) as rig:
        rig["wall"].set(frame)
        rig.show()
    assert shows(config, board, frame)
