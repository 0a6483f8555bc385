"""Boards a and b share a limit, and b starts lit up to it. The light is read at their pins."""

import signal
from contextlib import contextmanager, suppress

import pytest

import ledloom
from ledloom import Rig
from ledloom.pins.captures import read_capture
from ledloom.pins.chain_light import steady_light
from ledloom.rigfile import load, probes
from support import ledloom_command, until
from support.boards import LED_MA, BoardsOnPorts, lights, write_wall
from support.pins import rounds
from support.rigs import backend_of

LIMIT = "max_current = 400"
AT_THE_LIMIT = pytest.approx(400, rel=0.02)


@pytest.fixture
def boards(tmp_path):
    with BoardsOnPorts(tmp_path, "ab", top=LIMIT) as boards:
        boards.plug("a", "b")
        yield boards


@pytest.fixture
def service(boards, serve, tmp_path):
    def start(*words):
        service = serve(boards.path.read_text(), "--mount", tmp_path / "leds", *words)
        assert ledloom_command("set", service.rig, "b", "max").returncode == 0
        return service

    return start


@contextmanager
def silent(boards, name):
    boards.processes[name].send_signal(signal.SIGSTOP)
    yield
    boards.processes[name].send_signal(signal.SIGCONT)


def light_only(rig, name):
    for device in rig.devices.values():
        device.set([device.max_level * (device.name == name)] * device.channels)
    rig.show()


def currents_ma(boards, name):
    """Switches the boards off, and gives this one's current in each of its refresh cycles."""
    boards.close()
    board = load(boards.path.with_name(f"{name}.toml"))
    shown = rounds(read_capture(board.path.with_suffix(".vcd")), probes(board)[0])
    return LED_MA * shown.lit_ns.sum(axis=1) / shown.period_ns


def faults(service):
    return [bool(board["fault"]) for board in service.status()["boards"]]


def test_a_lights_as_soon_as_b_has_confirmed(boards, service):
    service = service()
    with suppress(ledloom.LinkError), ledloom.connect(service.rig) as rig:
        with silent(boards, "b"):
            light_only(rig, "a")
            until(lambda: faults(service) == [False, True], "b to be listed as silent")
        # Nothing may push the frame again, as a request or the service's last frame would.
        trace = boards.path.with_name("a.vcd")
        until(lambda: b"\n1" + _code_of(trace, "a_sin0") in trace.read_bytes(), "a to light")
        assert faults(service) == [False, False]
        boards.close()
    assert (currents_ma(boards, "a")[-1], currents_ma(boards, "b")[-1]) == (AT_THE_LIMIT, 0)


def _code_of(trace, wire):
    return trace.read_bytes().partition(f" {wire} ".encode())[0][-1:]


@pytest.mark.parametrize(("limit", "words"), [(300, []), (400, ["--view", "0"])])
def test_b_keeps_its_share_through_a_reload(boards, service, limit, words):
    service = service(*words)
    with silent(boards, "b"):
        assert ledloom_command("set", service.rig, "a", "max").returncode == 1
        assert "was not" not in service.reload(boards.path.read_text().replace("400", str(limit)))
        service.stop()
    assert currents_ma(boards, "a").max() < 8


def test_a_board_that_a_reload_takes_out_is_darkened_first_or_else_stays(boards, service):
    service, without_b = service(), f'rigs = ["a.toml"]\n{LIMIT}'
    with silent(boards, "b"):
        assert "'b' cannot be reached and may still be lit" in service.reload(without_b)
        own = boards.path.with_name("b.toml")
        own.write_text((text := own.read_text()).replace('/b"', '/elsewhere"'))
        assert "'b' cannot be reached" in service.reload(boards.path.read_text())
        own.write_text(text)
    until(lambda: faults(service) == [False, False], "b to answer")
    assert "was not" not in service.reload(without_b)
    assert ledloom_command("set", service.rig, "a", "max").returncode == 0
    service.stop()
    assert (currents_ma(boards, "a")[-1], currents_ma(boards, "b")[-1]) == (AT_THE_LIMIT, 0)


@pytest.mark.parametrize("lit", [0, 8, 64])
def test_a_new_program_counts_a_board_whose_port_has_gone(boards, lit):
    if lit:
        with ledloom.open(boards.path) as rig:
            rig["b"].set([4095] * lit)
            rig.show()
    boards.path.with_name("b").unlink()
    with ledloom.open(boards.path) as rig:
        light_only(rig, "a")
    a_ma = currents_ma(boards, "a")
    b_ma = currents_ma(boards, "b")[-1] if lit else 0
    assert (a_ma[-1] + b_ma, a_ma.max() + b_ma <= 401) == (AT_THE_LIMIT, True)


def test_a_standby_picture_has_its_share_while_the_host_is_alive(tmp_path):
    leds = 'leds."x{n}" = { device = "a", channel = 0, count = 8, brightness = 4095 }'
    path = write_wall(
        tmp_path, {"a": f'standby = "default"\nwatchdog = 0.05\n{leds}', "b": ""}, LIMIT
    )
    rig = Rig(load(path))
    light_only(rig, "b")
    before = lights(rig)
    rig.dimmer = 0.8
    rig.show()
    assert lights(rig)["b"] == pytest.approx(0.8 * before["b"], rel=0.01)
    a = backend_of(rig).boards[0]
    a.virtual.run(0.07)
    a.virtual.take()
    a.virtual.run(0.007)
    standby = steady_light(a.virtual.take(), probes(a.config)[0])
    a_ma = LED_MA * standby.lit_ns.sum() / standby.period_ns
    assert (before["a"].sum(), a_ma > 130) == (0, True)
    assert a_ma + LED_MA * before["b"].sum() == AT_THE_LIMIT


def test_a_reload_works_beside_a_board_that_has_never_answered(boards, serve, tmp_path):
    with silent(boards, "b"):
        service = serve(boards.path.read_text(), "--mount", tmp_path / "leds")
        for _ in range(3):
            assert "was not" not in service.reload(boards.path.read_text())
        assert ledloom_command("serve", "--reload", service.rig).returncode == 0
        assert ledloom_command("set", service.rig, "a", "max").returncode == 1
        service.stop()
    assert currents_ma(boards, "a")[-1] == AT_THE_LIMIT


def test_a_board_that_has_just_fallen_silent_is_named(boards, service):
    service = service()
    with silent(boards, "b"):
        done = ledloom_command("set", service.rig, "b", "all=off")
    assert (done.returncode, "b.toml" in done.stderr) == (1, True)
    until(lambda: faults(service) == [False, False], "b to answer")
    with ledloom.connect(service.rig) as rig, silent(boards, "b"):
        rig.wait()
        assert [path.stem for path in rig.absent] == ["b"]


def test_dim_reaches_the_boards_that_are_there_and_holds_for_a_boards_own_file(boards):
    with ledloom.open(boards.path) as rig:
        light_only(rig, "a")
        boards.processes["b"].kill()
    done = ledloom_command("dim", boards.path, "10%")
    assert (done.returncode, "has not changed on" in done.stderr) == (1, True)
    assert ledloom_command("set", boards.path.with_name("a.toml"), "a", "3=off").returncode == 0
    full_ma = load(boards.path).devices["a"].settings.greatest_current_ma()
    *_, dimmed_ma, last_ma = dict.fromkeys(currents_ma(boards, "a").round())
    assert (dimmed_ma, last_ma) == pytest.approx((40, full_ma / 10), rel=0.05)
