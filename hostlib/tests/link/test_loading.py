"""Loading from Linux: the real libraries down to the ioctls, with a model of the FPGA behind."""

import fcntl
import shutil
from types import SimpleNamespace

import pytest

from ledloom import InputError, LinkError, Rig
from ledloom.board.bitstream import build_bitstream
from ledloom.board.virtual import VirtualBoard
from ledloom.commands import cli
from ledloom.commands.plan.figures import plan
from ledloom.pins.chain_light import steady_light
from ledloom.rigfile import load, loads, probes
from ledloom.rigfile.identity import fault_of_stored
from ledloom.rigfile.link import GpioLine
from support import OWN_BOARD, ledloom_command, write_rig
from support.configuration_port import CRESET, ConfigurationPort

pytestmark = pytest.mark.heavy

TEXT = OWN_BOARD.read_text()


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built")
    assert ledloom_command("build", OWN_BOARD, "--out", folder).returncode == 0
    return folder


@pytest.fixture
def fpga(tmp_path, built, monkeypatch):
    board = VirtualBoard(loads(TEXT.replace("/dev/spidev0.0", "virtual:spi")))
    port = ConfigurationPort(board, build_bitstream(load(OWN_BOARD).gateware).path.read_bytes())
    for name in ("spidev0.0", "gpiochip0"):
        (tmp_path / name).touch()
    shutil.copy(built / "own-board.bin", tmp_path)
    monkeypatch.setattr(
        GpioLine, "device", property(lambda line: f"{tmp_path}/gpiochip{line.chip}")
    )
    monkeypatch.setattr(fcntl, "ioctl", port.ioctl)
    return port


def open_rig(folder, old="", new=""):
    text = TEXT.replace("/dev/", f"{folder}/").replace(':25"', ':25", bitstream = "own-board.bin"')
    return Rig(load(write_rig(folder, text.replace(old, new))))


def lit_channels(fpga):
    fpga.board.run(0.005)
    fpga.board.record()
    fpga.board.run(0.005)
    light = steady_light(fpga.board.take(), probes(fpga.board.config)[0])
    return light.lit_ns.nonzero()[0].tolist()


def test_a_blank_fpga_is_loaded_once_and_again_after_it_lost_power(fpga, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "ledloom.board.loader.build_bitstream", None
    )  # a small host has no toolchain
    open_rig(tmp_path).close()
    with open_rig(tmp_path) as rig:
        rig["status"].set([0] * 31 + [4095])
        rig.show()
        rig.wait(0)
        assert (fpga.resets, lit_channels(fpga)) == (1, [31])
        fpga.power_cycle()
        with pytest.raises(LinkError):
            rig.wait(1.1)
        rig.poll()
        rig.wait(0)
        assert (fpga.resets, lit_channels(fpga)) == (2, [31])


def test_a_calibrated_unit_loads_the_stored_bitstream_and_plan_calls_it_stale(fpga, tmp_path):
    def cautions():
        return str(plan(load(tmp_path / "rig.toml"))["cautions"])

    open_rig(tmp_path).close()
    assert "own-board.bin" not in cautions()
    fpga.power_cycle()
    open_rig(tmp_path, "green = 0.6", "green = 0.55").close()
    assert fpga.running and "own-board.bin is stale" in cautions()
    with pytest.raises(InputError, match="another `max_current`"):
        open_rig(tmp_path, '"400 mA"', '"40 mA"')
    assert "own-board.bin was built for another rig" in cautions()
    # Each of these would take the stored picture past the limit that it was dimmed for.
    for resistors in (('"1k"', '"500"'), ('"3.3k"', '"2.2k"')):
        limited = TEXT.replace('"400 mA"', '"40 mA"')
        stored, now = (loads(text) for text in (limited, limited.replace(*resistors)))
        assert "another standby picture" in fault_of_stored(stored.gateware, now)


def test_without_a_stored_bitstream_it_is_built(fpga, tmp_path):
    open_rig(tmp_path, ', bitstream = "own-board.bin"').close()
    assert fpga.running


def test_a_running_fpga_is_loaded_with_other_pins_only_once_it_is_rewired(
    fpga, tmp_path, monkeypatch
):
    open_rig(tmp_path).close()
    image = SimpleNamespace(path=tmp_path / "own-board.bin")
    monkeypatch.setattr("ledloom.board.loader.build_bitstream", lambda spec: image)
    text = TEXT.replace("/dev/", f"{tmp_path}/").replace("latch = 3", "latch = 11")
    with pytest.raises(LinkError, match="status_latch moves from pin 3 to pin 11"):
        Rig(load(rig := write_rig(tmp_path, text)))
    assert (cli.main(["flash", str(rig)]), fpga.resets) == (1, 1)
    cli.main(["flash", str(rig), "--rewired"])
    assert fpga.resets == 2


def test_a_cdone_that_stays_low_says_what_to_check(fpga, tmp_path):
    fpga.has_cdone_wire = False
    with pytest.raises(LinkError, match=r"CDONE did not rise.*pull-up.*gpiochip0:25"):
        open_rig(tmp_path)


def test_a_line_in_use_names_its_owner(fpga, tmp_path):
    fpga.owners[CRESET] = b"fan-control"
    with pytest.raises(LinkError, match=r"load\.creset.*in use by 'fan-control'"):
        open_rig(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("latch = 3", "latch = 11", "built for another rig"),
        ('"16 MHz"', '"25 MHz"', "built for another rig"),
        ("brightness = 40", "brightness = 41", "built for another rig"),
        ("own-board.bin", "rig.toml", "is damaged"),
        ("own-board.bin", "none.bin", "cannot read"),
        ("gpiochip0:24", "gpiochip0:99", "no such line"),
        ("gpiochip0:24", "gpiochip1:24", "no such chip"),
    ],
)
def test_what_is_wrong_is_refused_before_the_fpga_is_reset(fpga, tmp_path, old, new, error):
    with pytest.raises((InputError, LinkError), match=error):
        open_rig(tmp_path, old, new)
    assert not fpga.resets


@pytest.mark.parametrize("bufsiz", [65535, 1000])
def test_it_is_loaded_whatever_the_size_of_spidevs_buffer(fpga, tmp_path, monkeypatch, bufsiz):
    fpga.bufsiz = bufsiz
    (parameter := tmp_path / "bufsiz").write_text(f"{bufsiz}\n")
    monkeypatch.setattr("ledloom.link.spi._SPIDEV_LIMIT", parameter)
    open_rig(tmp_path).close()
    assert fpga.running
